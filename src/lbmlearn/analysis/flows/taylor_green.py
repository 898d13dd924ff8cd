"""The Taylor-Green benchmark: how fast the vortex decays."""

import math
from functools import partial
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure

from lbmlearn.analysis.benchmark import Curve, Curves
from lbmlearn.analysis.flows.base import (
    EARLY_STEPS,
    MEASURES,
    Figures,
    FlowRun,
    Measures,
    Runs,
    field_error,
    relative_error,
)
from lbmlearn.lbm.flows.taylor_green import TaylorGreen
from lbmlearn.lbm.solver import Rollout

_CLEAR_DECAY = 0.05  # a vortex that loses less in `EARLY_STEPS` shows mostly its start-up there
_STILL = 0.5  # radians that a vortex may turn and keep its shape
_LASTING = 1e-6  # of the first speed: far above round-off
_LOWEST_SHOWN = 1e-18


@MEASURES.register(TaylorGreen)
class TaylorGreenMeasures(Measures[TaylorGreen]):
    # The decay magnifies an error of its rate: by default, 0.8% of it is 10% of the last field.
    is_resolved = True
    limits: ClassVar = {
        "decay_rate_error": 0.02,
        "viscosity_error": 0.02,
        **Measures.limits,
        "field_error": 0.1,
    }
    early = ("decay_rate_error", "early_field_error")

    def errors(self, trial: FlowRun, control: FlowRun) -> dict[str, float]:
        errors = super().errors(trial, control) | dict.fromkeys(self.early, math.inf)
        if self._decays_slowly:
            ours, theirs = (self.summary(t.run)["viscosity"] for t in (trial, control))
            errors["viscosity_error"] = relative_error(ours, theirs)
        if trial.early is not None and control.early is not None:
            ours, theirs = (self._early_decay(t.run, control.run) for t in (trial, control))
            errors["decay_rate_error"] = relative_error(ours, theirs)
            errors["early_field_error"] = field_error(self.flow, trial.early, control.early)
        return errors

    def unclear(self, control: Rollout) -> tuple[str, ...]:
        if not self._decays_slowly:
            return ()
        return ("decay_rate_error", "viscosity_error") if self._stretches else ("decay_rate_error",)

    def figures(self, runs: Runs) -> Figures:
        return {"speed": partial(self.speed, runs), "decay": partial(self.decay, runs)}

    def curves(self, run: Rollout, control: Rollout) -> Curves:
        return {"decay": partial(self.decay_curve, run, control)}

    def decay_curve(self, run: Rollout, control: Rollout) -> Curve:
        """The mean speed against time. That of a run which diverged ends there."""
        longer = max(control, run, key=lambda r: (r.steps, not r.diverged))
        curve = {"step": longer.times.numpy()}
        for name, source in (("learned", run), ("teacher", control)):
            reached = len(source.times) - source.diverged
            curve[name] = np.full(len(longer.times), np.nan)
            curve[name][:reached] = source.series["mean_speed"][:reached].numpy()
        return curve | {"analytic": self._analytic(longer)}

    def decay(self, runs: Runs) -> Figure:
        figure, first = self.history(runs), next(iter(runs.values()))
        axes, start = figure.axes[0], first.series["mean_speed"][0].item()
        exact = self._analytic(first)
        axes.semilogy(first.times, exact, ":", color="grey", label="analytic")
        margin = start / max(exact[-1], start / 10)  # a slow decay still fills the axes
        if margin > 1:
            axes.set_ylim(max(exact[-1] / margin, _LOWEST_SHOWN), start * margin**2)
        axes.legend()
        return figure

    def _analytic(self, run: Rollout) -> np.ndarray:
        elapsed = (run.times - run.times[0]).numpy()
        return run.series["mean_speed"][0].item() * np.exp(-self.flow.decay_rate * elapsed)

    @property
    def _decays_slowly(self) -> bool:
        return self.flow.decay_rate * EARLY_STEPS < _CLEAR_DECAY

    @property
    def _stretches(self) -> bool:
        """Whether the vortex is 3D and has time to turn, which changes its mean speed."""
        flow = self.flow
        radians = 2 * math.pi * flow.scales.speed * flow.steps / flow.scales.size
        return flow.lattice.d == 3 and radians > _STILL

    def _early_decay(self, run: Rollout, control: Rollout) -> float:
        """The logarithm of the loss of speed in `EARLY_STEPS`, or while the control's lasts."""
        ours, theirs = (r.series["mean_speed"] for r in (run, control))
        early = int((control.times[:-1] < EARLY_STEPS).sum())
        lasting = int((theirs[1:] > _LASTING * theirs[0]).sum())
        return (ours[0] / ours[min(early, max(lasting, 1))]).log().item()
