"""Stretches of filtered fine runs, which an operator must follow on the coarse grid."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import ClassVar

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from lbmlearn.data.trajectories import Reference, sample, states, times_of
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.field import Field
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
    energy: float = 0.0
    """The weight of the energy's relative error among them, beside the velocity's."""
    first_epoch: int = 0
    """Its residuals count from this epoch on, when the others have led near a good minimum."""

    @property
    def steps(self) -> int:
        return (self.last - self.first) * self.reference.flow.interval

    @property
    def snapshots(self) -> range:
        return range(self.last, self.first, -self.stride)[::-1]


class Follower:
    """Runs a collision along a window, again and again as its weights change.

    On a grid `refine` times finer, the window must begin with its flow.
    """

    def __init__(self, window: Window, collision: Collision, refine: float = 1) -> None:
        reference, like = window.reference, next(collision.buffers(), collision.lattice.w)
        flow = reference.flow.refined(refine)
        self._window, self.tau = window, flow.scales.tau
        self._stepper = make_stepper(
            flow, collision.at_tau(flow.scales.tau), reference.engine, live=True
        )
        self._start = (reference.state(window.first) if refine == 1 else flow.initial()).to(like)
        self._times = times_of(reference.flow, [window.first, *window.snapshots], refine)
        self._target = reference.trajectory.u[list(window.snapshots)]

    def states(self) -> Iterator[Field]:
        return states(self._stepper, self._start, self._times)

    def residuals(self) -> Tensor:
        """Their squares add up to the mean squared relative error. They are NaN past a blow-up."""
        window, target = self._window, self._target
        later = itertools.islice(self.states(), 1, None)
        u = sample(window.reference.flow, later, len(target)).u
        velocity = (u - target).flatten(1) / target.flatten(1).norm(dim=1, keepdim=True)
        energy = window.energy * (spectral.energy(u) / spectral.energy(target) - 1)
        return torch.cat([velocity.flatten(), energy]) * (window.weight / math.sqrt(len(target)))


@dataclass(frozen=True)
class StabilityPenalty:
    """A penalty on small waves that grow in a uniform stream, which a fine grid keeps uniform."""

    speeds: Sequence[float]
    taus: Sequence[float]
    weight: float
    """The velocity error that is as bad as a growth of 1 in a step."""
    strict_from: int | None = None

    def weight_in(self, epoch: int) -> float:
        """A squared penalty leaves some growth, so the last epochs weigh it tenfold."""
        is_strict = self.strict_from is not None and epoch >= self.strict_from
        return self.weight * (10 if is_strict else 1)


@dataclass(frozen=True)
class WallPenalty:
    """A penalty on energy that rises in `perturbed_boxes`. A rise counts as a velocity error."""

    taus: tuple[float, float]
    seeds: range


class Windows:
    """Samples for training through the solver. It is no dataclass, so that Lightning passes it
    through as it is, whatever the device and the precision."""

    kind: ClassVar = "trajectories"
    metric: ClassVar = "velocity_error"

    def __init__(
        self,
        items: Sequence[Window],
        stability: StabilityPenalty | None = None,
        ridge: float = 0.0,
        walls: WallPenalty | None = None,
    ) -> None:
        self.items, self.stability, self.walls = items, stability, walls
        self.ridge = ridge
        """In a sum of squares, this times each weight over its usual size is a residual too."""

    @staticmethod
    def from_batch(batch: object) -> Windows:
        if not isinstance(batch, Windows):
            raise InputError(f"a batch must be Windows, not a {type(batch).__name__}")
        return batch

    def as_batch(self) -> Windows:
        return self

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, rows: slice | Tensor) -> Windows:
        items = (
            self.items[rows] if isinstance(rows, slice) else [self.items[n] for n in rows.tolist()]
        )
        return Windows(items, self.stability, self.ridge, self.walls)

    @property
    def references(self) -> list[Reference]:
        return [window.reference for window in self.whole_runs()]

    def whole_runs(self) -> list[Window]:
        """One window on each reference, from its start to its end."""
        distinct = {id(item.reference): item for item in self.items}.values()
        return [dataclasses.replace(item, first=0, last=item.reference.last) for item in distinct]

    def split(self, size: int) -> list[Windows]:
        return [self[start : start + size] for start in range(0, len(self), size)]

    def error(self, collision: Collision) -> float:
        """The velocity error over the whole of each run, averaged over times and runs."""
        return fmean(reference.error(collision) for reference in self.references)

    def extent(self, lattice: Lattice, collision: Collision | None = None) -> tuple[float, float]:
        """Of the first states and, with `collision`, of those that it makes of them."""
        first = (reference.state(0) for reference in self.references)
        runs = (Follower(item, collision).states() for item in self.items if collision)
        later = (state.whole() for run in runs for state in run)
        speeds, f_neq = zip(*map(lattice.extent, itertools.chain(first, later)), strict=True)
        return max(speeds), max(f_neq)
