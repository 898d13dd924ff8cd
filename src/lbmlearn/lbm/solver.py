"""A rollout: many steps of a flow, with its observations and its test for a steady state."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from lbmlearn.lbm import spectral
from lbmlearn.lbm.field import Field, TensorField, speed_of
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.step import in_blocks, step, stream
from lbmlearn.lbm.stepper import Stepper, TorchStepper

__all__ = [
    "CALM",
    "Rollout",
    "Stepper",
    "TorchStepper",
    "in_blocks",
    "period_two",
    "rollout",
    "segments",
    "step",
    "stream",
]

CALM = 0.01
"""A period-two mode below this share of a flow's speed counts as none."""

_SHORTEST_PERIOD = 50  # steps: a quicker drive would pass for a period-two mode
_LONGEST_SEGMENT = 500  # steps: a run can be saved only between two segments


@dataclass(frozen=True)
class Rollout:
    """A run so far, with all that it needs to go on.

    `field` is its last physical state, at `steps`. While the run goes on, that is its stepper.
    """

    field: Field
    steps: int
    diverged: bool
    converged: bool
    times: Tensor
    series: dict[str, Tensor]
    """The flow's observations at `times`."""
    checked: Tensor | None = None
    """A steady flow's velocity at the last multiple of its interval."""
    change: float = math.inf
    """The largest change of that velocity over the interval before, relative to the speed."""
    period_two: float = 0.0
    """The period-two mode's size at a steady flow's last check, or at any other's last step."""
    spectra: Tensor | None = None
    """A stationary periodic flow's spectrum at each of the latest `times`."""

    @property
    def f(self) -> Tensor:
        """The populations `(*shape, q)`."""
        return self.field.whole()

    @staticmethod
    def begin(field: Field, time: int = 0) -> "Rollout":
        return Rollout(field, time, False, False, torch.zeros(0, dtype=torch.long), {})

    def loaded(self, stepper: Stepper) -> "Rollout":
        """This run with its state in `stepper`, and observed if it has only just begun."""
        if self.field is not stepper:
            stepper.load(self.field, self.steps)
        run = replace(self, field=stepper)
        return run if len(run.times) else run.observed(stepper.flow)

    def velocity(self, flow: Flow) -> Tensor:
        """The fluid's velocity, `(*shape, d)`."""
        return flow.moments(self.field, self.steps)[1]

    def is_over(self, flow: Flow) -> bool:
        return self.diverged or self.converged or self.steps >= flow.steps

    def observed(self, flow: Flow, before: "_StepsBefore | None" = None) -> "Rollout":
        """This run with its present state in the series, and checked if that is due."""
        if self.times[-1:].tolist() == [self.steps]:
            return self
        empty, before = torch.zeros(0, dtype=torch.float64), before or _StepsBefore(flow)
        series = {
            name: torch.cat([self.series.get(name, empty), empty.new_tensor([value])])
            for name, value in before.observations(self).items()
        }
        run = replace(
            self, times=torch.cat([self.times, torch.tensor([self.steps])]), series=series
        )
        run = replace(run, period_two=before.period_two(self))
        if flow.is_stationary and flow.is_periodic_cube:
            spectrum = spectral.spectrum(self.velocity(flow))[None]
            earlier = empty if self.spectra is None else self.spectra
            run = replace(run, spectra=torch.cat([earlier, spectrum]))
        if flow.tolerance is None or self.steps % flow.interval:
            return run
        u, change = self.field.moments()[1], math.inf
        if self.checked is not None:
            change = (u - self.checked).abs_().max().item() / flow.scales.speed
        run = replace(run, checked=u, change=change)
        return replace(run, converged=run.has_settled(flow) and run.period_two < CALM)

    def has_settled(self, flow: Flow) -> bool:
        """Whether its last `change` is within the flow's tolerance, or else within round-off: each
        step rounds the stored populations, and those errors add up as a random walk does."""
        noise = torch.finfo(getattr(torch, self.field.dtype)).eps * math.sqrt(flow.interval)
        return bool(flow.tolerance) and self.change < max(flow.tolerance or 0, noise)


def period_two(flow: Flow, first: Tensor, second: Tensor, third: Tensor) -> float:
    """The largest amplitude, over the flow's speed, of the part of the velocity that changes its
    sign at every step. It takes the velocities of three steps in a row."""
    twice = torch.lerp(first, third.to(first), 0.5).sub_(second)
    return speed_of(twice).max().item() / (2 * flow.scales.speed)


class _StepsBefore:
    """What the two steps before an observation show. Observations fall on even steps alone."""

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._velocities: dict[int, Tensor] = {}
        self._observations: dict[int, dict[str, float]] = {}

    def stops(self, due: int) -> list[int]:
        """The steps to `see` before the observation that is `due`."""
        if self._is_checked(due):
            return [due - 2, due - 1]
        return [due - 1] if self._flow.averaged else []

    def see(self, run: Rollout, due: int) -> None:
        if run.steps == due - 1 and self._flow.averaged:
            self._observations = {run.steps: self._observe(run)}
        if run.steps >= due - 2 and self._is_checked(due):
            self._velocities[run.steps] = run.field.moments()[1].float()

    def observations(self, run: Rollout) -> dict[str, float]:
        now = self._observe(run)
        earlier = self._observations.get(run.steps - 1, now)
        return now | {name: (now[name] + earlier[name]) / 2 for name in self._flow.averaged}

    def period_two(self, run: Rollout) -> float:
        """The period-two mode's size, or the run's last value if the two steps were not seen."""
        seen, self._velocities = self._velocities, {}
        if not {run.steps - 2, run.steps - 1} <= seen.keys():
            return run.period_two
        earlier = seen[run.steps - 2], seen[run.steps - 1]
        return period_two(self._flow, *earlier, run.field.moments()[1])

    def _observe(self, run: Rollout) -> dict[str, float]:
        flow, field = self._flow, run.field
        seen = flow.observations(field, run.steps)
        momentum = field.exchange() if flow.averaged and isinstance(field, Stepper) else None
        gains = {} if momentum is None else flow.observe_exchange(momentum)
        return {name: value + gains.get(name, 0) for name, value in seen.items()}

    def _is_checked(self, due: int) -> bool:
        flow = self._flow
        is_slow = flow.period is None or flow.period >= _SHORTEST_PERIOD
        return is_slow and (flow.tolerance is not None or due == flow.steps)


class _Progress(tqdm):
    """A bar, on a terminal only, with the rate in million cell updates a second."""

    def __init__(self, flow: Flow, time: int, shown: bool) -> None:
        self._cells = math.prod(flow.shape)
        options: dict[str, Any] = {
            "unit": "step",
            "leave": False,
            "disable": None if shown else True,
        }
        super().__init__(desc=flow.name, total=flow.steps, initial=time, **options)

    @property
    def format_dict(self) -> Any:
        values = super().format_dict
        rate = values["rate"]
        return {**values, "postfix": f"{rate * self._cells / 1e6:.3g} MLUPS" if rate else None}


def segments(
    flow: Flow, stepper: Stepper, run: Rollout, stops: Sequence[int] = (), progress: bool = False
) -> Iterator[Rollout]:
    """`run` as it goes on to the flow's last step, its steady state or its first unphysical one.

    It is yielded at every observation, at each of the ascending `stops`, and at times in between.
    Where it is yielded changes nothing in the result. Its field is the stepper, which moves on.
    """
    run, before = run.loaded(stepper), _StepsBefore(flow)
    with _Progress(flow, run.steps, shown=progress) as bar:
        while not run.is_over(flow):
            time = run.steps
            due = min(time + flow.interval - time % flow.interval, flow.steps)
            coming = bisect.bisect(stops, time)
            until = min(due, time + _LONGEST_SEGMENT, *stops[coming : coming + 1])
            for stop in (*(x for x in before.stops(due) if time < x < until), until):
                before.see(run, due)
                reached = run.steps + stepper.run(stop - run.steps, bar.update)
                run = replace(run, steps=reached, diverged=reached < stop)
                if run.diverged:
                    break
            if run.steps == due or run.diverged:
                run = run.observed(flow, before)
            yield run


def rollout(
    flow: Flow,
    stepper: Stepper,
    start: Tensor | None = None,
    watch: Callable[[int, Tensor], None] | None = None,
    progress: bool = False,
) -> Rollout:
    """Run `flow` to its last step, its steady state or its first unphysical one.

    `watch(time, f)` sees the state at every observation, the first and the last included.
    """
    f = flow.initial() if start is None else start
    first, seen = Rollout.begin(TensorField(flow.lattice, f)).loaded(stepper), 0
    for run in itertools.chain([first], segments(flow, stepper, first, progress=progress)):
        if watch is not None and len(run.times) > seen:
            watch(run.steps, run.f.to(f.device))
        seen = len(run.times)
    return replace(run, field=TensorField(flow.lattice, run.f.to(f.device)))
