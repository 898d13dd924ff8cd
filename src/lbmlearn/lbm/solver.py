"""Collide and stream. A step is a pure function of the state, and a rollout repeats it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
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
            following = step(self.flow, collide, f, time + done)
            if not self.flow.lattice.is_physical(following):
                return f, done
            f = following
        return f, steps


@dataclass(frozen=True)
class Rollout:
    """The outcome of a run: `f` is its last finite state, reached after `steps` steps."""

    f: Tensor
    steps: int
    diverged: bool
    converged: bool
    times: Tensor
    series: dict[str, Tensor]
    """The flow's observations at `times`."""


def rollout(
    flow: Flow,
    stepper: Stepper,
    start: Tensor | None = None,
    watch: Callable[[int, Tensor], None] | None = None,
    progress: bool = False,
) -> Rollout:
    """Run `flow` to its last step, its steady state or its first non-finite value.

    `watch(time, f)` sees the state at every observation, the first and the last included.
    """
    f = flow.initial() if start is None else start
    times: list[int] = []
    observations: list[dict[str, float]] = []

    def record(time: int, f: Tensor) -> None:
        times.append(time)
        observations.append(flow.observe(f))
        if watch is not None:
            watch(time, f)

    record(0, f)
    diverged = converged = False
    hidden = None if progress else True  # None shows the bar on a terminal only
    with tqdm(total=flow.steps, desc=flow.name, unit="step", leave=False, disable=hidden) as bar:
        while times[-1] < flow.steps and not (diverged or converged):
            previous, wanted = f, min(flow.interval, flow.steps - times[-1])
            f, done = stepper.advance(previous, wanted)
            diverged = done < wanted
            converged = done == flow.interval and _is_steady(flow, previous, f)
            if done:
                record(times[-1] + done, f)
            bar.update(done)
    series = {
        name: torch.tensor([row[name] for row in observations], dtype=torch.float64)
        for name in observations[0]
    }
    return Rollout(f, times[-1], diverged, converged, torch.tensor(times), series)


def _is_steady(flow: Flow, before: Tensor, after: Tensor) -> bool:
    if flow.tolerance is None:
        return False
    change = (flow.lattice.velocity(after) - flow.lattice.velocity(before)).abs().max()
    return bool(change < flow.tolerance * flow.scales.speed)
