"""Collide and stream. A step is a pure function of the state, and a rollout repeats it."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import torch
from torch import Tensor
from tqdm import tqdm

from lbmlearn.lbm import block
from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.forcing import exact_difference
from lbmlearn.lbm.lattice import Lattice

_CELLS_AT_ONCE = 2048
_LONGEST_SEGMENT = 500  # steps: the most that an interrupted run loses


def stream(lattice: Lattice, f: Tensor) -> Tensor:
    """Move each population of `(..., *shape, q)` one cell along its velocity, periodically."""
    axes = tuple(range(-lattice.d, 0))
    moved = [part.roll(c, axes) for part, c in zip(f.unbind(-1), lattice.velocities, strict=True)]
    return torch.stack(moved, -1)


def step(flow: Flow, collide: Collide, f: Tensor, time: int = 0) -> Tensor:
    """One differentiable step, from pre-collision populations `(..., *shape, q)` to the next."""
    lattice, drive = flow.lattice, flow.drive(time)
    if isinstance(collide, Collision) and collide.reach:
        around = block.around(lattice.velocity(f), flow.interior)
        post = collide.collide_block(f, around, collide.tau)
    else:
        post = collide(f)
    if flow.force is not None:
        post = post + exact_difference(lattice, f, drive * flow.force.to(f))
    streamed = stream(lattice, post)
    if flow.links is None:
        return streamed
    first = -1 - lattice.d
    return flow.links.apply(post.flatten(first), streamed.flatten(first), drive).view_as(f)


def in_blocks(collide: Collide, f: Tensor) -> Tensor:
    """`collide(f)`, a few cells at a time, so that a network's activations stay in cache."""
    blocks = f.reshape(-1, f.shape[-1]).split(_CELLS_AT_ONCE)
    return torch.cat([collide(cells) for cells in blocks]).view(f.shape)


class Stepper(Protocol):
    """An engine, bound to a flow and a collision."""

    engine: str

    def advance(self, f: Tensor, steps: int, time: int = 0) -> tuple[Tensor, int]:
        """The last physical state within `steps` steps of `f`, the state at `time`, and how many
        steps led to it."""


@dataclass
class TorchStepper:
    """The reference engine. It runs any collision on any device."""

    flow: Flow
    collide: Collide
    engine: str = "torch"

    @torch.no_grad()
    def advance(self, f: Tensor, steps: int, time: int = 0) -> tuple[Tensor, int]:
        local = f.is_cpu and not getattr(self.collide, "reach", 0)
        collide = functools.partial(in_blocks, self.collide) if local else self.collide
        for done in range(steps):
            after = step(self.flow, collide, f, time + done)
            if not self.flow.lattice.is_physical(after):
                return f, done
            f = after
        return f, steps


@dataclass(frozen=True)
class Rollout:
    """A run so far, with all that it needs to go on: `f` is its last physical state, at `steps`."""

    f: Tensor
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

    @staticmethod
    def begin(flow: Flow, f: Tensor, time: int = 0) -> "Rollout":
        return Rollout(f, time, False, False, torch.zeros(0, dtype=torch.long), {}).observed(flow)

    def is_over(self, flow: Flow) -> bool:
        return self.diverged or self.converged or self.steps >= flow.steps

    def observed(self, flow: Flow) -> "Rollout":
        """The same run with its present state in the series, and checked if that is due."""
        if self.times[-1:].tolist() == [self.steps]:
            return self
        empty = torch.zeros(0, dtype=torch.float64)
        series = {
            name: torch.cat([self.series.get(name, empty), empty.new_tensor([value])])
            for name, value in flow.observe(flow.measured(self.f, self.steps)).items()
        }
        run = replace(
            self, times=torch.cat([self.times, torch.tensor([self.steps])]), series=series
        )
        if flow.tolerance is None or self.steps % flow.interval:
            return run
        u, change = flow.lattice.velocity(self.f), math.inf
        if self.checked is not None:
            change = (u - self.checked.to(u.device)).abs().max().item() / flow.scales.speed
        return replace(run, checked=u, change=change, converged=change < flow.tolerance)


def segments(
    flow: Flow, stepper: Stepper, run: Rollout, stops: Sequence[int] = (), progress: bool = False
) -> Iterator[Rollout]:
    """`run` as it goes on to the flow's last step, its steady state or its first unphysical one.

    It is yielded at every observation, at each of the ascending `stops`, and at times in between.
    Where it is yielded changes nothing in the result.
    """
    hidden = None if progress else True  # None shows the bar on a terminal only
    with tqdm(
        desc=flow.name,
        total=flow.steps,
        initial=run.steps,
        unit="step",
        leave=False,
        disable=hidden,
    ) as bar:
        while not run.is_over(flow):
            time = run.steps
            due = min(time + flow.interval - time % flow.interval, flow.steps)
            coming = bisect.bisect(stops, time)
            until = min(due, time + _LONGEST_SEGMENT, *stops[coming : coming + 1])
            f, done = stepper.advance(run.f, until - time, time)
            run = replace(run, f=f, steps=time + done, diverged=time + done < until)
            if run.steps == due or run.diverged:
                run = run.observed(flow)
            bar.update(done)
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
    first, seen = Rollout.begin(flow, flow.initial() if start is None else start), 0
    for run in itertools.chain([first], segments(flow, stepper, first, progress=progress)):
        if watch is not None and len(run.times) > seen:
            watch(run.steps, run.f)
        seen = len(run.times)
    return run
