"""Many collisions in a row: an operator's flow against that of a classical control."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from lbmlearn.analysis.benchmark import Result
from lbmlearn.analysis.plots import flow_figures
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.flows.taylor_green import TaylorGreen
from lbmlearn.lbm.solver import Rollout, rollout

EARLY_STEPS = 100
LIMITS = {
    "decay_rate_error": 0.05,
    "viscosity_error": 0.05,
    "centreline_error": 0.05,
    "field_error": 0.5,
}
"""An operator follows a flow if it stays finite and below each of these that applies."""

_ROUND_OFF_SPEED = 1e-13
_CLEAR_DECAY = 0.05  # a vortex that loses less in `EARLY_STEPS` shows mostly its start-up there


def field_error(flow: Flow, f: Tensor, control: Tensor) -> float:
    """The relative L2 distance between two velocity fields."""
    u, reference = (flow.lattice.velocity(state.cpu())[flow.fluid] for state in (f, control))
    scale = reference.norm().clamp_min(_ROUND_OFF_SPEED * math.sqrt(len(u)))
    return ((u - reference).norm() / scale).item()


def centreline_error(flow: Cavity, f: Tensor, control: Tensor) -> float:
    """The largest difference on either centreline, over the lid speed."""
    return float(np.abs(np.subtract(flow.centrelines(f), flow.centrelines(control))).max())


def drift(flow: Flow, start: Tensor, end: Tensor) -> dict[str, float]:
    """The change of total mass and, on a periodic grid, of total momentum, over the mass."""
    mass, momentum = flow.lattice.moments((end.cpu() - start.cpu())[flow.fluid].sum(0))
    total = start.cpu()[flow.fluid].sum().item()
    drifts = {"mass_drift": abs(mass.item()) / total}
    if flow.links is None:
        drifts["momentum_drift"] = momentum.norm().item() / total
    return drifts


@dataclass(frozen=True)
class Trial:
    """A rollout with its first state, and two later ones if it got that far."""

    run: Rollout
    start: Tensor
    early: Tensor | None
    late: Tensor | None


class FlowBenchmark:
    """Runs operators on one flow. The control is computed once, when it is first needed.

    A trial keeps the states after `EARLY_STEPS` and after `late` steps, by default the last.
    """

    def __init__(
        self, flow: Flow, control: Collision, engine: Engine = "auto", late: int | None = None
    ) -> None:
        self.flow, self.control, self.engine = flow, control, engine
        self._marks = [min(steps, flow.steps) for steps in (EARLY_STEPS, late or flow.steps)]

    @cached_property
    def reference(self) -> Trial:
        return self._attempt(self.control, self.flow.initial())

    def trial(self, collision: Collision) -> Trial:
        """A steady flow starts from the control's result, and must settle again from there."""
        control = self.reference
        start = control.run.f if control.run.converged else control.start
        return self._attempt(collision, start.to(next(collision.buffers(), start).device))

    def metrics(self, trial: Trial) -> dict[str, float]:
        """An error that a diverged run cannot give is infinite."""
        flow, run, control = self.flow, trial.run, self.reference
        errors = {"field_error": field_error(flow, run.f, control.run.f)}
        if isinstance(flow, Cavity):
            errors["centreline_error"] = centreline_error(flow, run.f, control.run.f)
        if self._decays_slowly:
            ours, theirs = (
                flow.summarise(r.times, r.series)["viscosity"] for r in (run, control.run)
            )
            errors["viscosity_error"] = abs(ours / theirs - 1)
        if run.diverged:
            errors = dict.fromkeys(errors, math.inf)
        if isinstance(flow, TaylorGreen):
            errors |= dict.fromkeys(("decay_rate_error", "early_field_error"), math.inf)
            if trial.early is not None and control.early is not None:
                rates = [self._decay(trial.start, f) for f in (trial.early, control.early)]
                errors["decay_rate_error"] = (rates[0] / rates[1] - 1).abs().item()
                errors["early_field_error"] = field_error(flow, trial.early, control.early)
        status = {"steps_survived": run.steps, "diverged": int(run.diverged)}
        if flow.tolerance is not None:
            status["converged"] = int(run.converged)
        return errors | drift(flow, trial.start, run.f) | status

    def run(self, collision: Collision) -> Result:
        trial, name, control = self.trial(collision), self.flow.name, self.control.name.upper()
        metrics = self.metrics(trial)
        unclear = ["decay_rate_error"] if self._decays_slowly else []
        judged = tuple(key for key in LIMITS if key in metrics and key not in unclear)
        passed: bool | None = all(metrics[key] < LIMITS[key] for key in judged)
        remark = f"follows {control} on {name}" if passed else f"loses {name}"
        if trial.run.diverged:
            remark = f"diverges on {name} at step {trial.run.steps + 1}"
        elif self.reference.run.diverged:
            passed, judged = None, ()
        runs = {control: self.reference.run, "learned": trial.run}
        figures = flow_figures(self.flow, runs)
        return Result(name, metrics, (*judged, "steps_survived"), figures, passed, remark)

    @property
    def _decays_slowly(self) -> bool:
        flow = self.flow
        return isinstance(flow, TaylorGreen) and flow.decay_rate * EARLY_STEPS < _CLEAR_DECAY

    def _attempt(self, collision: Collision, start: Tensor) -> Trial:
        kept: dict[int, Tensor] = {}

        def watch(time: int, f: Tensor) -> None:
            kept.update({mark: f for mark in self._marks if time >= mark and mark not in kept})

        stepper = make_stepper(self.flow, collision, self.engine)
        run = rollout(self.flow, stepper, start, watch, progress=True)
        return Trial(run, start, *map(kept.get, self._marks))

    def _decay(self, start: Tensor, end: Tensor) -> Tensor:
        before, after = (
            self.flow.lattice.velocity(f.cpu()).norm(dim=-1).mean() for f in (start, end)
        )
        return (before / after).log()
