"""What lies beyond a cell, for a collision that reads its neighbours: fluid, or a boundary."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from lbmlearn.lbm import block
from lbmlearn.lbm.boundaries import Links
from lbmlearn.lbm.boundaries.grid import address
from lbmlearn.lbm.boundaries.wall_cells import WallCells

Drive = Tensor | float
"""The factor on a driven wall's velocity: one number, or `(batch, 1)` for a batch of fields."""


@dataclass(frozen=True)
class Surroundings:
    """The boundaries of a grid, as a halo needs them. By default the grid is periodic.

    Fields are `(..., *shape, components)`.
    """

    fluid: Tensor | None = None
    """Which cells hold fluid. None if there is no boundary."""
    closed: tuple[int, ...] = ()
    """The axes that end on a boundary. Any other wraps around."""
    ghosts: Links | None = None
    """The velocities in the first layer of cells across the boundaries."""
    interior: Tensor | None = None
    """The only cells that may read their neighbours, or None for all."""
    plain: Tensor | None = None
    """The cells within the `clearance` of a guarded closure, if there are any."""
    walls: WallCells | None = None
    """The cells beside the boundaries, for a collision that has a wall term."""
    _deeper: dict[int, Links] = field(default_factory=dict, init=False, repr=False)

    def to(self, like: Tensor) -> Surroundings:
        """A copy on the device of `like`, and in its precision."""
        masks = {name: getattr(self, name) for name in ("fluid", "interior", "plain")}
        moved = {name: x.to(like.device) for name, x in masks.items() if x is not None}
        ghosts, walls = self.ghosts and self.ghosts.to(like), self.walls and self.walls.to(like)
        return replace(self, ghosts=ghosts, walls=walls, **moved)

    def around(self, u: Tensor, drive: Drive = 1.0) -> Tensor:
        """The velocities in each cell's block, `(..., *shape, 3^d, d)`. A cell outside `interior`
        sees its own all around, so that every difference is zero."""
        blocks = block.around_walls(u, self.ghosts, drive)
        if self.interior is not None:
            blocks = blocks.where(self.interior.to(u.device)[..., None, None], u[..., None, :])
        return blocks if self.plain is None else block.marked(blocks, self.plain.to(u)[..., None])

    def velocity_with_halo(self, u: Tensor, width: int, drive: Drive = 1.0) -> Tensor:
        """`u` with `width` more cells on every side. Across a boundary the first layer holds the
        ghost velocities, and each deeper cell the mean of the nearest that are known."""
        d = u.shape[-1]
        if self.ghosts is None or not width:
            return _wrapped(u, width, range(d), d)
        padded = block.with_halo(u, self.ghosts, drive)
        if width == 1:
            return padded
        extended = self._extended(padded, width, d)
        flat = extended.flatten(-1 - d)
        if width not in self._deeper:
            self._deeper[width] = self._list_deeper(width, d).to(u)
        filled = self._deeper[width].apply(flat, flat).view(extended.shape)
        return _wrapped(filled, width, self._open_axes(d), d)

    def with_halo(self, values: Tensor, width: int, d: int) -> Tensor:
        """A field with `width` more cells on every side, and zero wherever there is no fluid."""
        if self.fluid is not None:
            values = values * self.fluid.to(values.device)[..., None]
        return _wrapped(_padded(values, width, self.closed, d), width, self._open_axes(d), d)

    def _open_axes(self, d: int) -> list[int]:
        return [axis for axis in range(d) if axis not in self.closed]

    def _extended(self, padded: Tensor, width: int, d: int) -> Tensor:
        """A field's halo of one cell, made `width` along the closed axes and none along the
        rest."""
        for axis in self._open_axes(d):
            padded = padded.narrow(axis - d - 1, 1, padded.shape[axis - d - 1] - 2)
        return _padded(padded, width - 1, self.closed, d)

    @torch.inference_mode(False)
    def _list_deeper(self, width: int, d: int) -> Links:
        """The rules for the cells of the extended grid that are neither fluid nor ghosts."""
        assert self.fluid is not None
        assert self.ghosts is not None
        known = _padded(self.fluid.cpu()[..., None], 1, range(d), d).contiguous()
        known.view(-1)[self.ghosts.targets.cpu() // d] = True
        known = self._extended(known, width, d)[..., 0]
        offsets = torch.tensor(list(itertools.product(range(-width, width + 1), repeat=d)))
        cells = (~known).nonzero()
        neighbours = address((*known.shape, 1), cells[:, None] + offsets, torch.tensor(0))
        distances = offsets.square().sum(-1).double().where(known.flatten()[neighbours], torch.inf)
        nearest = distances.isfinite() & (distances == distances.amin(1, keepdim=True))
        most = max(nearest.sum(1).tolist(), default=0)
        chosen, columns = nearest.double().topk(most, dim=1)
        components = torch.arange(d)
        targets = address((*known.shape, d), cells[:, None], components).flatten()
        sources = d * neighbours.gather(1, columns)[:, None] + components[:, None]
        shares = (chosen / chosen.sum(1, keepdim=True).clamp_min(1)).repeat_interleave(d, 0)
        return Links(targets, sources.flatten(0, 1), shares, shares.new_zeros(len(targets)))


def _wrapped(values: Tensor, width: int, axes: range | list[int], d: int) -> Tensor:
    for dim in (axis - d - 1 for axis in axes if width):
        size = values.shape[dim]
        ring = values if width <= size else torch.cat([values] * -(-width // size), dim)
        values = torch.cat(
            [ring.narrow(dim, -width, width), values, ring.narrow(dim, 0, width)], dim
        )
    return values


def _padded(values: Tensor, width: int, axes: range | tuple[int, ...], d: int) -> Tensor:
    widths = [width * (axis in axes) for axis in reversed(range(d)) for _ in "-+"]
    return torch.nn.functional.pad(values, [0, 0, *widths]) if any(widths) else values
