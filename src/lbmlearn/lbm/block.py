"""The 3 x 3 (x 3) block around a cell: what a collision with a reach of 1 may read."""

import itertools

import torch
from torch import Tensor


def offsets(d: int) -> list[tuple[int, ...]]:
    """Where each cell of the block lies, with the last axis fastest and the centre halfway."""
    return list(itertools.product((-1, 0, 1), repeat=d))


def around(u: Tensor, interior: Tensor | None = None) -> Tensor:
    """The velocities in each cell's block, `(..., *shape, 3^d, d)`, of a periodic field `u`.

    Outside `interior` a cell sees its own velocity all around, so that every difference is zero.
    """
    d = u.shape[-1]
    axes = tuple(range(-1 - d, -1))
    block = torch.stack([u.roll([-step for step in offset], axes) for offset in offsets(d)], -2)
    if interior is None:
        return block
    return block.where(interior.to(u.device)[..., None, None], u[..., None, :])
