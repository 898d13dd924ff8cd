"""The 3 x 3 (x 3) block around a cell: what a collision with a reach of 1 may read."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import Links

PLAIN = 1000.0
"""A velocity that makes any block so rough that a guarded closure leaves only its base."""


def offsets(d: int) -> list[tuple[int, ...]]:
    """Where each cell of the block lies, with the last axis fastest and the centre halfway."""
    return list(itertools.product((-1, 0, 1), repeat=d))


def around(u: Tensor) -> Tensor:
    """The velocities in each cell's block, `(..., *shape, 3^d, d)`, of a periodic field `u`."""
    return around_walls(u, None)


def with_halo(u: Tensor, ghosts: Links | None = None, drive: Tensor | float = 1.0) -> Tensor:
    """The field `u` with one more cell on every side: periodic, but for the `ghosts`."""
    d = u.shape[-1]
    for axis in range(-1 - d, -1):
        u = torch.cat([u.narrow(axis, -1, 1), u, u.narrow(axis, 0, 1)], axis)
    flat = u.flatten(-1 - d)
    return u if ghosts is None else ghosts.apply(flat, flat, drive).view_as(u)


def shifted(padded: Tensor, offset: Sequence[int]) -> Tensor:
    """The velocity at `offset` from each cell, from a field `with_halo`."""
    for axis, step in enumerate(offset, -1 - len(offset)):
        padded = padded.narrow(axis, 1 + step, padded.shape[axis] - 2)
    return padded


def eroded(cells: Tensor, width: int = 1) -> Tensor:
    """The cells of a periodic mask that have only such cells within `width`."""
    for axis in range(cells.ndim):
        cells = torch.stack([cells.roll(n, axis) for n in range(-width, width + 1)]).all(0)
    return cells


def marked(around: Tensor, plain: Tensor) -> Tensor:
    """The blocks `(..., 3^d, d)`, with `PLAIN` in the middle of those where `plain`, `(..., 1)`,
    is 1."""
    flat, middle = around.flatten(-2), around.shape[-2] // 2 * around.shape[-1]
    own = flat[..., middle : middle + 1] + PLAIN * plain
    return torch.cat([flat[..., :middle], own, flat[..., middle + 1 :]], -1).view(around.shape)


def around_walls(u: Tensor, ghosts: Links | None, drive: Tensor | float = 1.0) -> Tensor:
    """The velocities of each cell's block, with `ghosts` across the boundaries."""
    padded = with_halo(u, ghosts, drive)
    return torch.stack([shifted(padded, offset) for offset in offsets(u.shape[-1])], -2)
