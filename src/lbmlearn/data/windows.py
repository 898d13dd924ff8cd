"""Stretches of filtered fine runs, which an operator must follow on the coarse grid."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import ClassVar

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from lbmlearn.data.trajectories import Reference, velocity_error
from lbmlearn.kernels.engine import make_differentiable, make_stepper
from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.solver import step
from lbmlearn.operators.loss import Loss

_SEGMENT = 20  # steps whose activations are in memory at once


def unroll(flow: Flow, collide: Collide, f: Tensor, steps: int) -> Tensor:
    """`steps` differentiable steps. The backward pass runs each segment again, so that memory
    holds one segment's activations and one field for every segment."""

    def segment(f: Tensor, count: int) -> Tensor:
        for _ in range(count):
            f = step(flow, collide, f)
        return f

    for done in range(0, steps, _SEGMENT):
        count = min(_SEGMENT, steps - done)
        f = checkpoint(segment, f, count, use_reentrant=False, preserve_rng_state=False)
    return f


@dataclass(frozen=True)
class Window:
    """From snapshot `first` of a reference to snapshot `last`."""

    reference: Reference
    first: int
    last: int

    @property
    def steps(self) -> int:
        return (self.last - self.first) * self.reference.flow.interval

    def loss(self, collision: Collision) -> Tensor:
        """The logarithm of the last velocity error, so that easy and hard flows weigh alike."""
        flow, like = self.reference.flow, next(collision.parameters())
        collide = functools.partial(collision, tau=flow.scales.tau)
        twin = make_differentiable(collide, flow.lattice.q, like.device, self.reference.engine)
        f = unroll(flow, twin, self.reference.state(self.first).to(like), self.steps)
        target = self.reference.trajectory.u[self.last].to(like)
        return velocity_error(flow.lattice.velocity(f), target).log()

    def end(self, collision: Collision) -> Tensor:
        """The populations to which `collision` leads."""
        flow, start = self.reference.flow, self.reference.state(self.first)
        collide = functools.partial(collision, tau=flow.scales.tau)
        stepper = make_stepper(flow, collide, self.reference.engine)
        return stepper.advance(start.to(next(collision.parameters())), self.steps)[0].cpu()


@dataclass(frozen=True)
class Windows:
    """Samples for training through the solver. They are served as `Pairs` are."""

    items: Sequence[Window]
    metric: ClassVar = "velocity_error"

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, rows: slice | Tensor) -> Windows:
        if isinstance(rows, slice):
            return Windows(self.items[rows])
        return Windows([self.items[row] for row in rows.tolist()])

    @property
    def references(self) -> list[Reference]:
        return list({id(item.reference): item.reference for item in self.items}.values())

    def to(self, *_: object, **__: object) -> Windows:
        """The fields stay on the CPU, and each moves when it is used."""
        return self

    def split(self, size: int) -> list[Windows]:
        return [self[start : start + size] for start in range(0, len(self), size)]

    def loss(self, collision: Collision, _: Loss) -> Tensor:
        return torch.stack([item.loss(collision) for item in self.items]).mean()

    def error(self, collision: Collision) -> float:
        """The velocity error over the whole of each run, averaged over times and runs."""
        return fmean(reference.error(collision) for reference in self.references)

    def extent(self, lattice: Lattice, collision: Collision | None = None) -> tuple[float, float]:
        """Of the first states and, with `collision`, of the last ones that it makes of them."""
        states = [reference.state(0) for reference in self.references]
        states += [item.end(collision) for item in self.items] if collision else []
        return lattice.extent(torch.stack(states))
