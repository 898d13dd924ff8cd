"""Many collisions in a row: an operator's flow against that of a classical control."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self

from torch import Tensor

from lbmlearn.analysis.benchmark import BenchmarkResult
from lbmlearn.analysis.flows import EARLY_STEPS, MEASURES, FlowRun, field_error
from lbmlearn.analysis.simulation.conservation import drift, totals
from lbmlearn.analysis.simulation.extent import Extent
from lbmlearn.analysis.simulation.setup import setup_figure
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.field import Field, TensorField
from lbmlearn.lbm.flows import FLOWS, Flow, build_flow
from lbmlearn.lbm.solver import CALM, Rollout, rollout

__all__ = ["FlowBenchmark", "field_error"]

_USED_RANGE = 0.9  # of the training speeds, whose very edge holds few pairs
_SLOWEST = 1e-3  # a slower flow would soon sink into round-off, where any operator passes
_UNSETTLED = 1e-4  # of the way back to the start: only a stable operator finds its way again
_SLOWER_SETTLING = 2  # times the control's last change, where there was no time to settle


class FlowBenchmark:
    """Runs operators on one flow, and judges them by its `Measures`.

    The control is computed once, when it is first needed. A trial keeps the state after `late`
    steps, by default the last.
    """

    def __init__(
        self, flow: Flow, control: Collision, engine: Engine = "auto", late: int | None = None
    ) -> None:
        self.flow, self.control, self.engine = flow, control, engine
        self.measures = MEASURES.of(flow)
        self._extent = Extent(flow)
        self._marks = [min(steps, flow.steps) for steps in (EARLY_STEPS, late or flow.steps)]

    @classmethod
    def within(
        cls, u_max: float, teacher: Collision, spec: Mapping[str, Any], engine: Engine = "auto"
    ) -> Self:
        """The flow `spec` at the teacher's tau. It is slowed to stay below the speed `u_max`,
        unless `spec` sets its speed or its Reynolds number."""
        measures, lattice = MEASURES[FLOWS[spec["name"]]], teacher.lattice
        flow = build_flow(spec, lattice, teacher.tau, measures.defaults(lattice))
        top = max(_USED_RANGE * u_max / measures.peak, _SLOWEST)
        speed_is_open = spec.get("speed") is None and spec.get("reynolds") is None
        if speed_is_open and flow.scales.speed > top:
            slower = {"size": flow.scales.size, "speed": float(f"{top:.2g}")}
            flow = build_flow({**spec, **slower}, lattice, teacher.tau)
        return cls(flow, teacher, engine)

    @cached_property
    def reference(self) -> FlowRun:
        control = self._attempt(self.control, self.flow.initial(), self._extent.include)
        for f in (control.start, control.end):
            self._extent.include_density(self._field(f))
        return control

    def trial(self, collision: Collision) -> FlowRun:
        """A steady flow starts close to the control's result, and must settle again from there."""
        control, start = self.reference.run, self.flow.initial()
        if control.converged:
            start = control.f.lerp(start, _UNSETTLED)
        return self._attempt(collision, start.to(next(collision.buffers(), start).device))

    def metrics(self, trial: FlowRun) -> dict[str, float]:
        """An error that a diverged run cannot give is infinite. A steady state lasts for good."""
        flow, run = self.flow, trial.run
        errors = self.measures.errors(trial, self.reference)
        if run.diverged or self.reference.run.diverged:
            errors |= dict.fromkeys(errors.keys() - self.measures.early, math.inf)
        survived = flow.steps if run.converged else run.steps
        status: dict[str, float] = {"steps_survived": survived, "diverged": int(run.diverged)}
        if flow.tolerance is not None:
            status["converged"] = int(run.converged)
            status["steps_to_settle"] = run.steps if run.converged else math.inf
        start, end = (totals(flow, self._field(f)) for f in (trial.start, trial.end))
        return errors | drift(flow, start, end) | status

    def run(self, collision: Collision) -> BenchmarkResult:
        trial, control = self.trial(collision), self.reference.run
        metrics, unclear = self.metrics(trial), self.measures.unclear(control)
        judged = [key for key in self.measures.limits if key in metrics and key not in unclear]
        passed, remark = self._judge(trial.run, {key: metrics[key] for key in judged})
        if control.diverged:
            judged = []
            warnings = [
                f"the control, {self._label}, diverges at step {control.steps + 1}, so no error is "
                "measured. Lower the flow's speed, or raise tau"
            ]
        else:
            warnings = self._extent.warnings(collision)
        headline = (*judged, "steps_to_settle" if trial.run.converged else "steps_survived")
        figures = self.measures.figures({self._label: control, "learned": trial.run})
        if self.flow.setup.regions:
            figures = {**figures, "setup": partial(setup_figure, self.flow)}
        curves = self.measures.curves(trial.run, control)
        ends = {"learned": trial, "reference": self.reference}
        return BenchmarkResult(
            self.flow.name,
            metrics,
            headline,
            figures,
            passed,
            remark,
            tuple(warnings),
            curves=curves,
            fields={
                name: self.flow.lattice.velocity(x.end.cpu())[None] for name, x in ends.items()
            },
        )

    @property
    def _label(self) -> str:
        return self.control.name.upper()

    def _judge(self, run: Rollout, errors: Mapping[str, float]) -> tuple[bool | None, str]:
        name, control = self.flow.name, self.reference.run
        if run.diverged:
            return False, f"diverges on {name} at step {run.steps + 1}"
        if control.diverged:
            return None, ""
        for key, error in errors.items():
            if not error < (limit := self.measures.limits[key]):
                return False, f"loses {name} ({key} is {error:.2g}, and the limit {limit:g})"
        if run.period_two > max(CALM, 2 * control.period_two):
            return False, f"has a period-two mode on {name}, of {run.period_two:.2g} of the speed"
        follows = f"follows {self._label} on {name}"
        if not self.flow.tolerance or run.converged or self.measures.fluctuates(control):
            return True, follows
        if control.converged or run.change > _SLOWER_SETTLING * control.change:
            return False, f"never settles on {name}"
        return True, f"{follows} (for {run.steps} steps, too few for either to settle)"

    def _field(self, f: Tensor) -> Field:
        return TensorField(self.flow.lattice, f)

    def _attempt(
        self, collision: Collision, start: Tensor, see: Callable[[Field], None] | None = None
    ) -> FlowRun:
        flow, kept = self.flow, dict[int, Tensor]()

        def watch(time: int, f: Tensor) -> None:
            for mark in self._marks:
                if time >= mark and mark not in kept:
                    kept[mark] = flow.measured(f, time)
            if see is not None:
                see(self._field(f))

        run = rollout(flow, make_stepper(flow, collision, self.engine), start, watch, progress=True)
        ends = flow.measured(start, 0), flow.measured(run.f, run.steps)
        return FlowRun(run, *ends, *map(kept.get, self._marks))
