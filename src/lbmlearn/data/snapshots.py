"""A user's velocity snapshots as a flow on the coarse grid, and as its reference."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from lbmlearn.data.trajectories import Reference, Trajectory
from lbmlearn.errors import InputError
from lbmlearn.lbm.boundaries import Links
from lbmlearn.lbm.domain import BoundedDomain, Domain, PeriodicDomain
from lbmlearn.lbm.flows.walled import WalledFlow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales


@dataclass(frozen=True)
class CoarseGrid:
    """A grid `ratio` times coarser than the snapshots', with walls across the `closed` axes."""

    fluid: Tensor
    closed: tuple[int, ...]
    ratio: float

    @staticmethod
    def below(solid: Tensor, closed: tuple[int, ...], size: int) -> CoarseGrid:
        """The one with `size` cells along x, for snapshots with these `solid` cells."""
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
            f"data.grid={size} {cause}. These fit: {grids}. Cut off any frame of solid or ghost "
            "cells, and list its axes in data.walls"
        )

    def domain(self, ghosts: Links | None = None) -> Domain:
        if _is_periodic_cube(self.fluid, self.closed):
            return PeriodicDomain(len(self.fluid), self.fluid.ndim)
        return BoundedDomain(self.fluid, self.closed, ghosts)

    def restrict(self, u: Tensor) -> Tensor:
        """What it holds of a fine velocity."""
        return self.domain().restrict(_with_density(u))[..., 1:]


class SnapshotFlow(WalledFlow):
    """A free flow that starts on the first of the velocities `u`, `(times, *shape, d)`, and should
    meet another after every `interval` steps."""

    name = "snapshots"
    dimensions = (2, 3)

    def __init__(
        self, lattice: Lattice, scales: Scales, grid: CoarseGrid, u: Tensor, interval: int
    ) -> None:
        self.grid, self.u, self._interval = grid, u, interval
        super().__init__(lattice, scales, interval * (len(u) - 1))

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
        """The snapshots hold no density, so it is the one that balances the velocity."""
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
