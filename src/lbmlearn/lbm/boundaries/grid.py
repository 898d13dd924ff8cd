"""Where cells and populations lie. Cell `n` has its centre at `n + 1/2`."""

import torch
from torch import Tensor

from lbmlearn.lbm.lattice import Lattice


def positions(shape: tuple[int, ...], planes: slice = slice(None)) -> Tensor:
    """The integer coordinates of every cell, `(*shape, d)`, or of some `planes` along x."""
    x, *others = map(torch.arange, shape)
    return torch.stack(torch.meshgrid(x[planes], *others, indexing="ij"), -1)


def origins(lattice: Lattice, shape: tuple[int, ...]) -> Tensor:
    """Where each population streams from, without wrapping around, `(*shape, q, d)`."""
    return positions(shape)[..., None, :] - lattice.c.long()


def entering(lattice: Lattice, shape: tuple[int, ...], *faces: str) -> Tensor:
    """Which populations, `(*shape, q)`, stream in through any of `faces`, such as "-x" or "+y"."""
    chosen = torch.zeros(*shape, lattice.q, dtype=torch.bool)
    for side, letter in map(tuple, faces):
        axis, (layer, inwards) = "xyz".index(letter), {"-": (0, 1), "+": (-1, -1)}[side]
        chosen.select(axis, layer).logical_or_(lattice.c[:, axis] == inwards)
    return chosen


def listed(chosen: Tensor) -> tuple[Tensor, Tensor]:
    """The cells `(n, d)` and directions `(n,)` of the populations `chosen`, `(*shape, q)`."""
    found = chosen.nonzero()
    return found[:, :-1], found[:, -1]


def address(shape: tuple[int, ...], cells: Tensor, directions: Tensor) -> Tensor:
    """The index of populations in a flattened field of `shape`, `(*grid, q)`. Cells wrap around."""
    flat = torch.zeros_like(directions)  # it broadcasts with the cells
    for coordinate, length in zip((*cells.long().unbind(-1), directions), shape, strict=True):
        flat = flat * length + coordinate % length
    return flat
