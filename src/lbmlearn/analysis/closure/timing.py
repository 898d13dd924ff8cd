"""What a run costs in the solver."""

import math
import time
from collections.abc import Sequence

from torch import Tensor

from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.scheme import Scheme
from lbmlearn.lbm.spin_up import spun_up

_UPDATES = {"compiled": 1e7, "spectral": 1e7, "torch": 2e5}  # of cells, in one timed stretch
_FEWEST_STEPS = 20
_ROUNDS = 5


def seconds(runs: Sequence[tuple[Flow, Scheme, float]], engine: Engine) -> list[float]:
    """The time of so many steps of each flow, scaled from its first ones. NaN if those diverge.

    The runs take turns and each counts with its best round, so that a busy moment favours none.
    """
    grids = {flow.shape: flow for flow, *_ in runs}
    starts = {shape: spun_up(flow, flow.spin_up)[0] for shape, flow in grids.items()}
    timers = [_Timer(*run, starts[run[0].shape], engine) for run in runs]
    for _ in range(_ROUNDS):
        for timer in timers:
            timer.measure()
    return [timer.seconds for timer in timers]


class _Timer:
    def __init__(
        self, flow: Flow, collision: Scheme, total: float, start: Tensor, engine: Engine
    ) -> None:
        self._total, self._start = total, start
        self._stepper = make_stepper(flow, collision.at_tau(flow.scales.tau), engine)
        updates = _UPDATES[self._stepper.engine]
        steps = min(round(total), max(_FEWEST_STEPS, round(updates / math.prod(flow.shape))))
        self._best = {0: math.inf, steps: math.inf}  # no steps: only copying the field in and out

    def measure(self) -> None:
        for steps, best in self._best.items():
            started = time.perf_counter()
            _, done = self._stepper.advance(self._start, steps)
            self._best[steps] = (
                min(time.perf_counter() - started, best) if done == steps else math.nan
            )

    @property
    def seconds(self) -> float:
        steps = max(self._best)
        return (self._best[steps] - self._best[0]) * self._total / steps
