"""A user's velocity snapshots as a flow on the coarse grid, and as its reference."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from torch import Tensor

from lbmlearn.data.trajectories import Reference, Trajectory
from lbmlearn.errors import InputError
from lbmlearn.lbm.boundaries import Links
from lbmlearn.lbm.domain import BoundedDomain, Domain, PeriodicDomain
from lbmlearn.lbm.flows.walled import WalledFlow
from lbmlearn.lbm.forcing import Feedback, linear_drag
from lbmlearn.lbm.lattice import Lattice, relaxation_time
from lbmlearn.lbm.scales import Scales


@dataclass(frozen=True)
class CoarseGrid:
    """A grid `ratio` times coarser than the snapshots', with walls across the `closed` axes."""

    fluid: Tensor
    closed: tuple[int, ...]
    ratio: float

    @staticmethod
    def below(solid: Tensor, closed: tuple[int, ...], size: int) -> CoarseGrid:
        """The grid with `size` cells along x, for snapshots with these `solid` cells."""
        shape, ratio = tuple(solid.shape), len(solid) / size
        if ratio < 1:
            raise InputError(f"data.grid={size} is finer than the snapshots, of shape {shape}")
        if _is_periodic_cube(~solid, closed):
            return CoarseGrid(torch.ones([size] * solid.ndim, dtype=torch.bool), closed, ratio)
        factors = [n for n in range(1, min(shape) // 4 + 1) if not any(x % n for x in shape)]
        clean = [n for n in factors if not _cut(solid, n).any()]
        if ratio in clean:
            return CoarseGrid(~_blocks(solid, int(ratio)).any(-1), closed, ratio)
        cause = f"does not divide the shape {shape} into whole blocks, and at least 4 a side"
        if ratio in factors:
            cut = _cut(solid, int(ratio)).nonzero()
            cause = (
                f"leaves {len(cut)} coarse cells partly solid, first {tuple(cut[0].tolist())}, "
                "which would move the walls"
            )
        grids = ", ".join(str(shape[0] // n) for n in clean)
        raise InputError(
            f"data.grid={size} {cause}. These fit: {grids}. data.halo cuts off a frame of solid or "
            "ghost cells, whose axes then belong in data.walls"
        )

    def domain(self, ghosts: Links | None = None) -> Domain:
        if _is_periodic_cube(self.fluid, self.closed):
            return PeriodicDomain(len(self.fluid), self.fluid.ndim)
        return BoundedDomain(self.fluid, self.closed, ghosts)

    def restrict(self, u: Tensor) -> Tensor:
        """What it holds of a fine velocity."""
        return self.domain().restrict(_with_density(u))[..., 1:]


@dataclass(frozen=True)
class Snapshots:
    """Successive snapshots of one run on the coarse grid. All is in the user's units."""

    grid: CoarseGrid
    u: Tensor
    """The velocity, `(times, *shape, d)`."""
    places: Sequence[str]
    """The place of each snapshot in the user's files."""
    cell: float
    interval: float
    viscosity: float
    force: Tensor | None = None
    """The force on a unit of mass, `(*shape, d)`."""
    drag: float = 0.0

    def __getitem__(self, times: slice) -> Snapshots:
        interval = self.interval * (times.step or 1)
        return replace(self, u=self.u[times], places=self.places[times], interval=interval)

    @property
    def intervals(self) -> int:
        return len(self.u) - 1

    @cached_property
    def travel(self) -> float:
        """The cells that the fastest fluid passes between two snapshots."""
        return max(u.norm(dim=-1).max().item() for u in self.u) * self.interval / self.cell

    @property
    def diffusion(self) -> float:
        """The viscosity, in cells squared for each interval."""
        return self.viscosity * self.interval / self.cell**2

    def pieces(self, longest: int) -> list[Snapshots]:
        """Stretches of about equal length. Each starts where the one before it ends."""
        cuts = np.linspace(0, self.intervals, math.ceil(self.intervals / longest) + 1)
        return [self[first : last + 1] for first, last in pairwise(cuts.round().astype(int))]

    def scales(self, steps: int) -> Scales:
        """The scales of a lattice that takes `steps` from one snapshot to the next."""
        tau = round(relaxation_time(self.diffusion / steps), 12)
        return Scales(self.u.shape[1], self.travel / steps, tau)


class SnapshotFlow(WalledFlow):
    """A flow that starts on the first of the `snapshots`, and should meet another after every
    `interval` steps. `u` holds them in the lattice's units."""

    name = "snapshots"
    dimensions = (2, 3)

    def __init__(
        self, lattice: Lattice, scales: Scales, snapshots: Snapshots, interval: int
    ) -> None:
        self._snapshots, self._interval, self._step = (
            snapshots,
            interval,
            snapshots.interval / interval,
        )
        self.grid, self.u = snapshots.grid, self._step / snapshots.cell * snapshots.u
        super().__init__(lattice, scales, interval * snapshots.intervals)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.grid.fluid.shape)

    @property
    def interval(self) -> int:
        return self._interval

    @property
    def closed(self) -> tuple[int, ...]:
        return self.grid.closed

    @cached_property
    def fluid(self) -> Tensor:
        return self.grid.fluid

    @cached_property
    def domain(self) -> Domain:
        return self.grid.domain(self.ghosts)

    @cached_property
    def force(self) -> Tensor | None:
        force, cell = self._snapshots.force, self._snapshots.cell
        return None if force is None else self._step**2 / cell * force

    @cached_property
    def feedback(self) -> Feedback | None:
        return linear_drag(self._snapshots.drag * self._step)

    def initial(self) -> Tensor:
        return self._start.clone()

    @cached_property
    def _start(self) -> Tensor:
        return self.populations(self.u[0])

    def refined(self, factor: float) -> Self:
        if factor != 1:
            raise InputError("a flow from snapshots runs on its own coarse grid alone")
        return self


@dataclass(frozen=True)
class GivenReference(Reference):
    """A reference whose trajectory is its flow's snapshots. `teacher` is only the control."""

    flow: SnapshotFlow
    refine: float  # a periodic grid need not be a whole multiple

    @cached_property
    def trajectory(self) -> Trajectory:
        return Trajectory(_with_density(self.flow.u))

    def state(self, index: int) -> Tensor:
        """The populations of a snapshot, with the density that balances its velocity."""
        return self.flow.populations(self.flow.u[index]) if index else self.flow.initial()


def _with_density(u: Tensor) -> Tensor:
    return torch.cat([torch.ones_like(u[..., :1]), u], -1)


def _is_periodic_cube(fluid: Tensor, closed: tuple[int, ...]) -> bool:
    return not closed and len(set(fluid.shape)) == 1 and bool(fluid.all())


def _blocks(cells: Tensor, factor: int) -> Tensor:
    """The fine cells of each coarse one, `(*coarse shape, factor^d)`."""
    d = cells.ndim
    for axis in range(d):
        cells = cells.unfold(axis, factor, factor)
    return cells.flatten(d)


def _cut(solid: Tensor, factor: int) -> Tensor:
    """The coarse cells that hold both solid and fluid."""
    blocks = _blocks(solid, factor)
    return blocks.any(-1) & ~blocks.all(-1)
