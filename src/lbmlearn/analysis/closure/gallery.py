"""Driven flows that no closure trains on: it must stay as calm in them as central moments do."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lbmlearn.analysis.benchmark import BenchmarkResult
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.flows.base import Flow
from lbmlearn.lbm.flows.building import build_field
from lbmlearn.lbm.lattice import spread_taus
from lbmlearn.lbm.solver import CALM, period_two
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import kinds_held

_FLOWS: dict[int, Sequence[tuple[dict[str, Any], float]]] = {
    2: (
        ({"name": "lid_box", "size": 48, "blocks": 0}, 1),
        ({"name": "wake"}, 0.5),
        ({"name": "lid_box", "size": 48, "blocks": 2}, 1),
        ({"name": "wake", "curved": True}, 0.5),
    ),
    3: tuple(({"name": "lid_box", "size": 24, "blocks": n}, 1) for n in (0, 2)),
}
"""The gallery's flows by dimension, each with its `speed` over its fastest cell's."""
_SEEDS = {2: range(2600, 2620), 3: range(2600, 2606)}
_STEPS = {2: 6000, 3: 3000}
_FASTEST, _SLOWEST = 0.1, 0.4  # the top speed, and the least share of it that is drawn
_SAMPLES = 4  # of the period-two mode in a run, after its first fifth


@dataclass(frozen=True)
class Trial:
    """The largest period-two mode of a closure and of central moments, over the flow's speed.
    It is infinite for a run that blows up."""

    flow: Flow
    ours: float
    classical: float

    @property
    def passed(self) -> bool:
        return self.ours < max(CALM, 2 * self.classical)


def driven_flows(operator: Operator, seeds: range) -> Iterator[Flow]:
    """Lids, bodies and streams in turn, over the operator's range of tau and of speed."""
    lattice, top = operator.lattice, min(operator.card.u_max, _FASTEST)
    specs, taus = _FLOWS[lattice.d], spread_taus(*operator.taus, len(seeds))
    for seed, tau in zip(seeds, taus, strict=True):
        spec, share = specs[seed % len(specs)]
        speed = share * top * np.random.default_rng((2, seed)).uniform(_SLOWEST, 1)
        yield build_field(spec | {"speed": speed}, lattice, tau, seed)


def judge_driven(operator: Operator, engine: Engine = "auto") -> BenchmarkResult:
    """Run the gallery, and write the kinds of flow on which the closure holds into its card.

    Only a closure that reads ghost velocities is made for boundaries, so only such a one can fail.
    """
    if not operator.reads_blocks:
        operator.card = operator.card.model_copy(update={"flows": ("periodic",)})
        untried = "it is too slow for the gallery, so no driven flow was tried"
        return BenchmarkResult("driven", {}, (), warnings=(untried,))
    steps, trials = _STEPS[operator.lattice.d], []
    for flow in driven_flows(operator, _SEEDS[operator.lattice.d]):
        tau = flow.scales.tau
        if (classical := flicker(CentralMRT(flow.lattice, tau), flow, steps, engine)) < math.inf:
            trials.append(
                Trial(flow, flicker(operator.at_tau(tau), flow, steps, engine), classical)
            )
    failed = [x for x in trials if not x.passed]
    driven = {kind for x in trials for kind in x.flow.kinds} - {"walls"}
    lost = driven & {kind for x in failed for kind in x.flow.kinds}
    held = (kinds_held(operator) | driven) - lost
    operator.card = operator.card.model_copy(update={"flows": tuple(sorted(held))})
    metrics = {
        "flows": len(trials),
        "blow_ups": sum(x.ours == math.inf for x in trials),
        "failures": len(failed),
    }
    result = BenchmarkResult("driven", metrics, tuple(metrics), sufficient=False)
    if not failed:
        return replace(result, passed=True, remark=f"stays calm in {len(trials)} driven flows")
    remark = f"blows up or flickers in {len(failed)} of {len(trials)} driven flows"
    if operator.reads_ghosts:
        return replace(result, passed=False, remark=remark)
    return replace(result, warnings=(f"the operator {remark}",))


def flicker(collision: Collision, flow: Flow, steps: int, engine: Engine = "auto") -> float:
    """The largest `period_two` in a few samples of a run, or infinity if it blows up."""
    stepper, stride = make_stepper(flow, collision, engine, live=True), steps // (_SAMPLES + 1)
    stepper.load(flow.initial_field())
    stepper.run(stride)
    largest = 0.0
    for _ in range(_SAMPLES):
        velocities = []
        for count in (stride - 2, 1, 1):
            if stepper.run(count) < count:
                return math.inf
            velocities.append(stepper.moments()[1])
        largest = max(largest, period_two(flow, *velocities))
    return largest
