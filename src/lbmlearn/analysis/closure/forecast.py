"""A case that asks how long coarse runs of a chaotic flow stay correlated with their references."""

import json
from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from lbmlearn.analysis.averages import jackknife
from lbmlearn.analysis.closure.benchmark import CORRELATED
from lbmlearn.analysis.closure.comparison import Contender, Scores
from lbmlearn.analysis.closure.fields import FieldCase
from lbmlearn.analysis.closure.figures import final_vorticity_figure, lines_figure
from lbmlearn.data.trajectories import Reference, Trajectory
from lbmlearn.lbm import spectral
from lbmlearn.lbm.incompressible import require_periodic_cube

_SHOWN = 0.625  # of the run: by then the best runs are about to part from the reference


class ForecastCase(FieldCase):
    """The measure of Kochkov and others (2021): the time, in the flow's `time_unit`, at which the
    mean over the fields of `correlations` first falls to 0.95. The longer, the better."""

    sense = -1

    def __init__(self, references: Sequence[Reference]) -> None:
        super().__init__(references, "correlation_time")
        require_periodic_cube(self.flow)
        first = references[0]
        self.times = first.interval * np.arange(first.last + 1) / self.flow.time_unit

    def scores(self, contender: Contender) -> Scores:
        rows = super().scores(contender)
        times = jackknife(lambda curves: lasting(self.times, curves), self._curves(contender))
        return [
            {"correlation_time": time, "diverged": row["diverged"]}
            for row, time in zip(rows, times, strict=True)
        ]

    def figures(self, contenders: Sequence[Contender]) -> dict[str, Figure]:
        first, shown = self.references[0], (one for one in contenders if one.refine == 1)
        runs = {x.name: Trajectory(torch.from_numpy(self._results(x)["first"])) for x in shown}
        lines = {one: (self.times, self._curves(one).mean(0)) for one in contenders}
        figure = lines_figure(self.flow, lines, "time", "correlation of the vorticity")
        figure.axes[0].set_ylim(0.7, 1.005)
        figure.axes[0].axhline(CORRELATED, color="0.7", linewidth=0.8, zorder=0)
        snapshot = round(_SHOWN * first.last)
        return {"vorticity": final_vorticity_figure(first, runs, snapshot), "correlation": figure}

    def _score(self, reference: Reference, run: Trajectory) -> dict[str, object]:
        curve = correlations(run.u, reference.trajectory.u).tolist()
        return {"correlations": curve, "diverged": int(run.diverged)}

    def _curves(self, contender: Contender) -> np.ndarray:
        rows = json.loads(str(self._results(contender)["scores"]))
        return np.array([row["correlations"] for row in rows])


def correlations(u: Tensor, reference: Tensor) -> Tensor:
    """At each time, the cosine between the vorticities of two runs `(times, *shape, d)`, each
    averaged over the cells of a grid half as fine. It is 0 after a blow-up."""
    size, d = u.shape[-2:]
    axes, box = tuple(range(-d, 0)), torch.sinc(2 * spectral.wavenumbers(size, d) / size).prod(-1)

    def averaged(velocity: Tensor) -> Tensor:
        vorticity = torch.fft.ifftn(
            box * torch.fft.fftn(spectral.vorticity(velocity), dim=axes), dim=axes
        )
        return vorticity.real[:, *[slice(None, None, 2)] * d].flatten(1)

    return torch.cosine_similarity(averaged(u), averaged(reference), eps=1e-300).nan_to_num(0)


def lasting(times: np.ndarray, curves: np.ndarray) -> float:
    """When the mean of the `curves` first falls to `CORRELATED`, or else the last of the times."""
    mean = curves.mean(0)
    if not (below := mean < CORRELATED).any():
        return float(times[-1])
    around = [first := int(below.argmax()), max(first - 1, 0)]
    return float(np.interp(CORRELATED, mean[around], times[around]))
