"""The cavity's benchmark: the velocity on its centrelines."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

from lbmlearn.analysis.benchmark import Curve, Curves
from lbmlearn.analysis.flows.base import MEASURES, Figures, FlowRun, Measures, Runs
from lbmlearn.analysis.plots import centreline_axes, styled
from lbmlearn.analysis.reference import marchi_error
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.solver import Rollout

_SHOWN = 1.1  # lid speeds: a wild run does not get to set the scale


def centreline_error(flow: Cavity, f: Tensor, control: Tensor) -> float:
    """The largest difference on either centreline, over the lid speed."""
    return float(np.abs(np.subtract(flow.centrelines(f), flow.centrelines(control))).max())


@MEASURES.register(Cavity)
class CavityMeasures(Measures[Cavity]):
    limits: ClassVar = {"centreline_error": 0.02, **Measures.limits}

    @classmethod
    def defaults(cls, lattice: Lattice) -> Mapping[str, float]:
        """Re = 5 at tau = 1 in a square, and a cube of about as many cells."""
        return {"speed": 0.026, "size": {2: 32, 3: 12}[lattice.d]}

    def errors(self, trial: FlowRun, control: FlowRun) -> dict[str, float]:
        error = centreline_error(self.flow, trial.end, control.end)
        return super().errors(trial, control) | {"centreline_error": error}

    def accuracy(self, run: Rollout) -> dict[str, float]:
        error = marchi_error(self.flow, run.velocity(self.flow)) if run.converged else None
        return {} if error is None else {"centreline_error_marchi": error}

    def figures(self, runs: Runs) -> Figures:
        figures = super().figures(runs) | {"centrelines": partial(self.centrelines, runs)}
        if self.flow.period is None:
            del figures["history"]
        return figures

    def curves(self, run: Rollout, control: Rollout) -> Curves:
        return {"centrelines": partial(self.centreline_curve, run, control)}

    def centreline_curve(self, run: Rollout, control: Rollout) -> Curve:
        """`u` on x = 1/2 and `v` on y = 1/2, over the lid speed. A diverged run has none."""
        lines: dict[str, np.ndarray] = {}
        for name, source in (("learned", run), ("teacher", control)):
            positions, u, v = self.flow.centrelines(source.f)
            if not source.diverged:
                lines |= {f"u_{name}": u, f"v_{name}": v}
        return {"position": positions, **lines}

    def centrelines(self, runs: Runs) -> Figure:
        figure, grid = centreline_axes(self.flow)
        for label, run, style in styled(runs):
            positions, *lines = self.flow.centrelines_of(run.velocity(self.flow))
            for axes, line in zip(grid, lines, strict=True):
                axes.plot(positions, line.clip(-_SHOWN, _SHOWN), label=label, **style)
        grid[0].legend()
        figure.suptitle(f"{self.flow.name}: {self.flow.scales}")
        return figure
