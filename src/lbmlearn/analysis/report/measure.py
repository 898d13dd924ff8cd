"""The paper's experiments on one operator. Every result is arrays, cached by what it depends on."""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn.utils import parameters_to_vector

from lbmlearn.analysis.flows import field_error
from lbmlearn.analysis.flows.cavity import centreline_error
from lbmlearn.analysis.plots import plane_velocity
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.analysis.static import error_against_speed, static_errors
from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.synthetic import options_like
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm.defect import DefectStepper
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.flows.taylor_green import TaylorGreen
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.scales import derive_scales
from lbmlearn.lbm.solver import Rollout, rollout
from lbmlearn.operators.operator import Operator

SNAPSHOT_STEP = 1000
SPEEDS = np.linspace(-0.5, 0.5, 201)
_STATIC_PAIRS = 500
_CONTROL_TOLERANCE = 1e-6
_SETTLING_TIMES = 12  # a learned cavity that has not settled by then is reported as it stands


@dataclass
class Experiments:
    """Runs experiments on D2Q9 operators, and keeps the results in `cache`."""

    cache: Path
    engine: Engine
    taylor_green_steps: int
    _benchmarks: dict[str, FlowBenchmark] = field(default_factory=dict)

    def static(self, operator: Operator) -> Arrays:
        def compute() -> Arrays:
            source = SOURCES.build(options_like(operator.card) | {"test_size": _STATIC_PAIRS})
            pairs = source.load(Request(operator.teacher())).test
            errors = static_errors(operator, pairs, pairs.predict(operator))
            return {name: values.numpy() for name, values in vars(errors).items()}

        return self._cached(compute, "static", _describe(operator))

    def extrapolation(self, operator: Operator) -> np.ndarray:
        """The MSRE on the equilibrium of density 1 and velocity `(speed, 0)`, for each speed."""
        return error_against_speed(operator, SPEEDS)

    def taylor_green_flow(self, tau: float) -> TaylorGreen:
        scales = derive_scales({"tau": tau}, TaylorGreen.defaults)
        return TaylorGreen(D2Q9, scales, self.taylor_green_steps)

    def taylor_green(self, operator: Operator, control: bool = False) -> Arrays:
        """The decay curve, which is infinite past a divergence, a snapshot, and the errors."""
        flow, teacher = self.taylor_green_flow(operator.tau), _describe_teacher(operator)

        def compute() -> Arrays:
            benchmark = self._benchmarks.setdefault(
                teacher, FlowBenchmark(flow, operator.teacher(), self.engine, SNAPSHOT_STEP)
            )
            reference = benchmark.reference
            _require_sound(flow, reference.run)
            trial = reference if control else benchmark.trial(operator)
            speed = np.full(len(reference.run.times), np.inf)
            reached = min(len(speed), len(trial.run.times) - trial.run.diverged)
            speed[:reached] = trial.run.series["mean_speed"][:reached]
            astray = ~(np.abs(speed / reference.run.series["mean_speed"].numpy() - 1) < 0.1)
            times, metrics = reference.run.times.numpy(), benchmark.metrics(trial)
            late = trial.late is not None and reference.late is not None
            return _arrays(
                times=times,
                speed=speed,
                velocity=plane_velocity(flow, trial.run.f if trial.late is None else trial.late),
                decay_rate_error=metrics["decay_rate_error"],
                field_error=field_error(flow, trial.late, reference.late) if late else np.inf,  # type: ignore[arg-type]
                steps_within_10_percent=times[astray.argmax() if astray.any() else -1],
                final_speed=speed[-1],
                diverged=trial.run.diverged,
            )

        subject = teacher if control else _describe(operator)
        return self._cached(compute, "taylor_green", flow.steps, subject)

    def cavity_flow(self, tau: float, size: int, reynolds: float, tolerance: float) -> Cavity:
        scales = derive_scales({"size": size, "reynolds": reynolds, "tau": tau})
        return Cavity(D2Q9, scales, tolerance=tolerance)

    def cavity_control(self, operator: Operator, size: int, reynolds: float) -> Arrays:
        flow = self.cavity_flow(operator.tau, size, reynolds, _CONTROL_TOLERANCE)

        def compute() -> Arrays:
            run = rollout(flow, make_stepper(flow, operator.teacher(), self.engine), progress=True)
            _require_sound(flow, run)
            f = run.f
            return _arrays(f=f, velocity=plane_velocity(flow, f), lines=flow.centrelines(f))

        return self._cached(compute, "control", size, reynolds, _describe_teacher(operator))

    def cavity(
        self, operator: Operator, size: int, reynolds: float, tolerance: float, head_start: bool
    ) -> Arrays:
        """The operator's steady state, sought from that of its teacher.

        With a `head_start`, the operator takes over where defect correction has settled.
        """

        def compute() -> Arrays:
            flow = self.cavity_flow(operator.tau, size, reynolds, tolerance)
            flow.steps = math.ceil(_SETTLING_TIMES * flow.settling_time)
            start = control = torch.from_numpy(self.cavity_control(operator, size, reynolds)["f"])
            learned = make_stepper(flow, operator, self.engine)
            if head_start:
                teacher = make_stepper(flow, operator.teacher(), self.engine)
                guess = rollout(flow, DefectStepper(teacher, learned), control, progress=True)
                start = guess.f if guess.converged else control
            run = rollout(flow, learned, start, progress=True)
            return _arrays(
                velocity=plane_velocity(flow, run.f),
                lines=flow.centrelines(run.f),
                centreline_error=np.inf if run.diverged else centreline_error(flow, run.f, control),
                steps=run.steps,
                converged=run.converged,
                diverged=run.diverged,
            )

        name = "cavity_ahead" if head_start else "cavity"
        return self._cached(compute, name, size, reynolds, tolerance, _describe(operator))

    def _cached(self, compute: Callable[[], Arrays], name: str, *key: Any) -> Arrays:
        return cached_arrays(self.cache, name, key, compute)


def late_errors(decay: Arrays, control: Arrays) -> Arrays:
    """How a vortex has gone wrong by its snapshot: in its rate, in its shape, or by growing."""
    ours, theirs = (run["speed"][control["times"] <= SNAPSHOT_STEP] for run in (decay, control))
    if not 0 < ours[-1] < np.inf:
        return _arrays(late_rate_error=np.inf, shape_error=np.inf, rise=np.inf)
    u, exact = (run["velocity"] / np.linalg.norm(run["velocity"]) for run in (decay, control))
    return _arrays(
        late_rate_error=abs(np.log(ours[-1] / ours[0]) / np.log(theirs[-1] / theirs[0]) - 1),
        shape_error=np.linalg.norm(u - exact),
        rise=(ours / np.minimum.accumulate(ours)).max(),
    )


def _require_sound(flow: Flow, control: Rollout) -> None:
    if control.diverged:
        raise InputError(
            f"the teacher itself diverges on {flow.name} ({flow.scales}) at step "
            f"{control.steps + 1}, so there is nothing to measure against"
        )


def _arrays(**values: Any) -> Arrays:
    return {name: np.asarray(value) for name, value in values.items()}


def _describe(operator: Operator) -> str:
    weights = parameters_to_vector(operator.parameters()).numpy().tobytes()
    return operator.card.model_dump_json() + hashlib.sha256(weights).hexdigest()


def _describe_teacher(operator: Operator) -> str:
    return json.dumps([operator.card.teacher, operator.tau], sort_keys=True)
