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

from lbmlearn.lbm.field import Field, TensorField
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.step import in_blocks, step, stream
from lbmlearn.lbm.stepper import Stepper, TorchStepper

__all__ = [
    "Rollout",
    "Stepper",
    "TorchStepper",
    "in_blocks",
    "rollout",
    "segments",
    "step",
    "stream",
]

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
    """For a steady flow, the velocity at the last multiple of its interval."""
    change: float = math.inf
    """The largest change of that velocity over the interval before, relative to the speed."""

    @property
    def f(self) -> Tensor:
        """The populations `(*shape, q)`."""
        return self.field.whole()

    @staticmethod
    def begin(field: Field, time: int = 0) -> "Rollout":
        return Rollout(field, time, False, False, torch.zeros(0, dtype=torch.long), {})

    def loaded(self, stepper: Stepper) -> "Rollout":
        """The same run with its state in `stepper`, and observed if it has only just begun."""
        if self.field is not stepper:
            stepper.load(self.field, self.steps)
        run = replace(self, field=stepper)
        return run if len(run.times) else run.observed(stepper.flow)

    def velocity(self, flow: Flow) -> Tensor:
        """That of the fluid, `(*shape, d)`."""
        return flow.moments(self.field, self.steps)[1]

    def is_over(self, flow: Flow) -> bool:
        return self.diverged or self.converged or self.steps >= flow.steps

    def observed(self, flow: Flow) -> "Rollout":
        """The same run with its present state in the series, and checked if that is due."""
        if self.times[-1:].tolist() == [self.steps]:
            return self
        empty = torch.zeros(0, dtype=torch.float64)
        series = {
            name: torch.cat([self.series.get(name, empty), empty.new_tensor([value])])
            for name, value in flow.observations(self.field, self.steps).items()
        }
        run = replace(
            self, times=torch.cat([self.times, torch.tensor([self.steps])]), series=series
        )
        if flow.tolerance is None or self.steps % flow.interval:
            return run
        u, change = self.field.moments()[1], math.inf
        if self.checked is not None:
            change = (u - self.checked).abs_().max().item() / flow.scales.speed
        return replace(run, checked=u, change=change, converged=change < flow.tolerance)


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
    run = run.loaded(stepper)
    with _Progress(flow, run.steps, shown=progress) as bar:
        while not run.is_over(flow):
            time = run.steps
            due = min(time + flow.interval - time % flow.interval, flow.steps)
            coming = bisect.bisect(stops, time)
            until = min(due, time + _LONGEST_SEGMENT, *stops[coming : coming + 1])
            done = stepper.run(until - time, bar.update)
            run = replace(run, steps=time + done, diverged=time + done < until)
            if run.steps == due or run.diverged:
                run = run.observed(flow)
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
