"""A case that scores whole velocity fields against filtered fine runs."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from matplotlib.figure import Figure

from lbmlearn.analysis.closure.benchmark import score
from lbmlearn.analysis.closure.comparison import Contender, Scores
from lbmlearn.analysis.closure.figures import curves_figure, final_vorticity_figure
from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data import fingerprint
from lbmlearn.data.trajectories import Reference, Trajectory, check_refinement
from lbmlearn.lbm.flows import Flow


class FieldCase:
    """Scores runs against fine ones, on what the case's own grid holds of both."""

    sense = 1

    def __init__(self, references: Sequence[Reference], metric: str = "velocity_error") -> None:
        self.references, self.metric = references, metric
        self.flow: Flow = references[0].flow
        self.steps = references[0].steps_between(0, references[0].last)

    def grid(self, refine: float) -> Flow:
        flow = self.references[0].flow
        check_refinement(flow, refine)
        return flow.refined(refine)

    def scores(self, contender: Contender) -> Scores:
        return json.loads(str(self._results(contender)["scores"]))

    def figures(self, contenders: Sequence[Contender]) -> dict[str, Figure]:
        first, shown = self.references[0], (one for one in contenders if one.refine == 1)
        runs = {x.name: Trajectory(torch.from_numpy(self._results(x)["first"])) for x in shown}
        return {
            "vorticity": final_vorticity_figure(first, runs),
            "curves": curves_figure(first, runs),
        }

    def _score(self, reference: Reference, run: Trajectory) -> Mapping[str, object]:
        return score(reference, run)

    def _results(self, contender: Contender) -> Arrays:
        """A contender's scores, and on the case's own grid its run of the first field. Both are
        cached."""
        collision, refine = contender.collision, contender.refine

        def compute() -> Arrays:
            runs = [reference.follow(collision, refine) for reference in self.references]
            scores = [self._score(*pair) for pair in zip(self.references, runs, strict=True)]
            first = {"first": runs[0].fields.numpy()} if refine == 1 else {}
            return {"scores": np.array(json.dumps(scores)), **first}

        fields = [reference.key for reference in self.references]
        key = [type(self).__name__, fields, fingerprint.of_scheme(collision), float(refine)]
        return cached_arrays(self.references[0].cache, "scores", key, compute)
