"""The images of whole grids under the lattice's rotations and reflections."""

import functools

from torch import Tensor

from lbmlearn.lbm.lattice import Lattice


def turn_grid(lattice: Lattice, values: Tensor, k: int) -> Tensor:
    """Move the cell at `x` to `x @ lattice.turns[k]`. The grid's axes are the last ones."""
    sources, flipped = _axes(lattice)[k]
    moved = values.movedim(sources, tuple(range(-lattice.d, 0)))
    return moved.flip(flipped) if flipped else moved


@functools.cache
def inverses(lattice: Lattice) -> tuple[int, ...]:
    """For each element of the group, the number of the one that undoes it."""
    undone = lattice.group.argsort(-1).tolist()
    return tuple(map(lattice.group.tolist().index, undone))


@functools.cache
def _axes(lattice: Lattice) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """For each element of the group: the old axis of each new one, and the new ones that are
    reversed. Both count from the end."""
    axes = range(-lattice.d, 0)
    return [
        (
            tuple(axes[int(column.abs().argmax())] for column in turn.T),
            tuple(axis for axis, column in zip(axes, turn.T, strict=True) if column.sum() < 0),
        )
        for turn in lattice.turns
    ]
