"""Stretches of filtered fine runs, which an operator must follow on the coarse grid."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean
from typing import ClassVar

from torch import Tensor
from torch.utils.checkpoint import checkpoint

from lbmlearn.data.trajectories import Reference
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.solver import step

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
    weight: float = 1.0
    """The factor on its loss, or on its residuals."""
    stride: int = 3
    """Residuals are taken at every so many snapshots, back from the last."""

    @property
    def steps(self) -> int:
        return (self.last - self.first) * self.reference.flow.interval

    @property
    def snapshots(self) -> range:
        return range(self.last, self.first, -self.stride)[::-1]

    def tuned(self, collision: Collision) -> Collision:
        """`collision` at the flow's tau, with the very same weights."""
        twin = copy.copy(collision)
        twin.tau = self.reference.flow.scales.tau
        return twin

    def follow(self, collision: Collision) -> Iterator[Tensor]:
        """The populations to which `collision` leads at each of `snapshots`, until it diverges."""
        flow = self.reference.flow
        stepper = make_stepper(flow, self.tuned(collision), self.reference.engine)
        f = self.reference.state(self.first).to(next(collision.parameters()))
        for start, end in pairwise([self.first, *self.snapshots]):
            f, done = stepper.advance(f, steps := (end - start) * flow.interval)
            if done < steps:
                return
            yield f.cpu()


@dataclass(frozen=True)
class Windows:
    """Samples for training through the solver."""

    items: Sequence[Window]
    kind: ClassVar = "trajectories"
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

    def split(self, size: int) -> list[Windows]:
        return [self[start : start + size] for start in range(0, len(self), size)]

    def error(self, collision: Collision) -> float:
        """The velocity error over the whole of each run, averaged over times and runs."""
        return fmean(reference.error(collision) for reference in self.references)

    def extent(self, lattice: Lattice, collision: Collision | None = None) -> tuple[float, float]:
        """Of the first states and, with `collision`, of the last ones that it makes of them."""
        states = [reference.state(0) for reference in self.references]
        if collision:
            states += [f for item in self.items for f in deque(item.follow(collision), maxlen=1)]
        speeds, departures = zip(*map(lattice.extent, states), strict=True)
        return max(speeds), max(departures)
