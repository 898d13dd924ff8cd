"""A case that scores whole velocity fields against filtered fine runs."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from lbmlearn.analysis.closure.benchmark import score
from lbmlearn.analysis.closure.comparison import Contender, Scores
from lbmlearn.analysis.closure.figures import curves_figure, final_vorticity_figure
from lbmlearn.data.trajectories import Reference, check_refinement
from lbmlearn.lbm.flows import Flow


class FieldCase:
    """A run on any other grid is scored on the Fourier modes that the case's own grid holds."""

    metric = "velocity_error"

    def __init__(self, references: Sequence[Reference]) -> None:
        self.references = references
        self.flow: Flow = references[0].flow

    def grid(self, refine: float) -> Flow:
        flow = self.references[0].flow
        check_refinement(flow, refine)
        return flow.refined(refine)

    def scores(self, contender: Contender) -> Scores:
        return [
            score(reference, reference.follow(contender.collision, contender.refine))
            for reference in self.references
        ]

    def figures(self, contenders: Sequence[Contender]) -> dict[str, Figure]:
        first = self.references[0]
        runs = {one.name: first.follow(one.collision) for one in contenders if one.refine == 1}
        return {
            "vorticity": final_vorticity_figure(first, runs),
            "curves": curves_figure(first, runs),
        }
