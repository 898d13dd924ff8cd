"""The fluid cells beside a boundary, each turned so that all walls of one shape look alike."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries.grid import address, positions
from lbmlearn.lbm.boundaries.links import Links
from lbmlearn.lbm.lattice import Lattice

OPEN = -1.0
"""The distance that marks a link which leaves through an outlet."""


@dataclass(frozen=True)
class WallCells:
    """A row for each image of a cell in which its walls stand in their standard place.

    That is two images beside a flat wall in 2D, and eight in 3D. So the mean of any function over
    a cell's rows has the lattice's symmetry, at a fraction of the cost of a mean over the group.
    """

    sources: Tensor
    """The places of the block's velocities in the flat field with its halo, `(rows, 3^d, d)`."""
    signs: Tensor
    """The signs by which the turn multiplies those velocities, `(rows, 1, d)`."""
    geometry: Tensor
    """Where the boundary cuts each link, `(rows, 3^d + 1)`, from `standard_images`."""
    targets: Tensor
    """The places of the turned populations in the flat field, `(rows, q)`."""

    @classmethod
    def of(cls, lattice: Lattice, fluid: Tensor, links: Links, is_driven: bool) -> Self:
        cells, distances = _distances(lattice, fluid, links)
        rows, images, geometry = standard_images(lattice, distances, is_driven)
        turns, cells = lattice.turns[images], cells[rows]
        block = cells[:, None] + 1 + _offsets(lattice) @ turns
        padded = (*(length + 2 for length in fluid.shape), lattice.d)
        sources = address(padded, block[:, :, None], turns.abs().argmax(-1)[:, None])
        targets = address((*fluid.shape, lattice.q), cells[:, None], lattice.group[images])
        return cls(sources, turns.sum(-1)[:, None], geometry, targets)

    def to(self, like: Tensor) -> Self:
        """A copy on the device of `like`, and in its precision."""
        places = {"sources": self.sources.to(like.device), "targets": self.targets.to(like.device)}
        return replace(self, **places, signs=self.signs.to(like), geometry=self.geometry.to(like))


def standard_images(
    lattice: Lattice, distances: Tensor, is_driven: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """For cells with these `distances`, `(n, 3^d)`, the images whose cut links, read as a binary
    number, are the largest.

    A distance is the part of the link to a cell of the block that lies in the fluid, or 0 if no
    boundary cuts it, or `OPEN`.

    Returns:
        For each row: its cell, its element of the group, and its geometry. That is `3/2 - distance`
        for each link that a wall cuts and else the distance, with `is_driven` in the middle, and
        then the row's share in the mean over its cell's.
    """
    turned = distances[:, block_images(lattice)]
    keys = ((turned != 0) * 2 ** torch.arange(distances.shape[1])).sum(-1)
    chosen = keys == keys.amax(1, keepdim=True)
    cells, images = chosen.nonzero().T
    nearness = (1.5 - turned[chosen]).where(turned[chosen] > 0, turned[chosen])
    nearness[:, distances.shape[1] // 2] = is_driven
    return cells, images, torch.cat([nearness, 1 / chosen.sum(1, keepdim=True).double()[cells]], 1)


def block_images(lattice: Lattice) -> Tensor:
    """The group as permutations of the cells of a block, `(g, 3^d)`."""
    return _places(_offsets(lattice) @ lattice.turns)


def _offsets(lattice: Lattice) -> Tensor:
    return positions((3,) * lattice.d).flatten(0, -2).double() - 1


def _places(offsets: Tensor) -> Tensor:
    """The number of each of these cells in a block."""
    return ((offsets.long() + 1) * 3 ** torch.arange(offsets.shape[-1]).flip(0)).sum(-1)


def _distances(lattice: Lattice, fluid: Tensor, links: Links) -> tuple[Tensor, Tensor]:
    """The cells `(n, d)` beside a boundary, and their distances. Bouzidi's weights give those of a
    curved wall: he reads a second cell if it is nearer than halfway."""
    q = lattice.q
    chosen = fluid.flatten()[links.targets // q]
    targets, sources, weights = links.targets[chosen], links.sources[chosen], links.weights[chosen]
    cell, i = targets // q, targets % q
    is_near = ((sources // q != cell[:, None]) & (weights != 0)).any(1)
    reflects = sources[:, 0] == cell * q + lattice.opposite[i]
    parts = torch.where(is_near, weights[:, 0] / 2, 0.5 / weights[:, 0]).where(reflects, OPEN)
    cells, rows = cell.unique(return_inverse=True)
    distances = torch.zeros(len(cells), 3**lattice.d, dtype=torch.float64)
    distances[rows, _places(-lattice.c[i])] = parts.double()
    return torch.stack(torch.unravel_index(cells, fluid.shape), -1), distances
