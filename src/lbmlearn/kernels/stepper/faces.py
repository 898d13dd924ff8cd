"""The periodic edges, as copies of whole faces of the grid.

A copy is a row of six integers: the address of its first value, the distance to its target, and
a count and a stride for each of the face's two axes. An empty one is all zeros.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from lbmlearn.kernels.stepper.layout import Layout
from lbmlearn.lbm.boundaries import Links


def list_wraps(layout: Layout, links: Links | None) -> np.ndarray:
    """The copies that wrap each population over each edge, at each parity: `(2, q, d, 6)`.

    The last axis goes first, so that a later face carries its corners along. A face is left out
    if all that would come in through it is replaced by the `links`.
    """
    lattice, shape, strides = layout.lattice, layout.shape, layout.strides
    replaced = links.targets.numpy() if links else np.zeros(0, int)
    *cells, directions = np.unravel_index(replaced, (*shape, lattice.q))
    wraps = np.zeros((2, lattice.q, lattice.d, 6), np.int64)
    for (i, c), axis in itertools.product(enumerate(lattice.velocities), range(lattice.d)):
        inlet = 0 if c[axis] > 0 else shape[axis] - 1
        covered = np.count_nonzero((directions == i) & (cells[axis] == inlet))
        if c[axis] and covered < np.prod(shape) // shape[axis]:
            corner = [*c[:axis], inlet + c[axis] * shape[axis], *[0] * (lattice.d - axis - 1)]
            # Without a halo, what overflows lies in the next line's inlet, which must wait for it.
            orders = [c[axis]] * axis + [1] * (lattice.d - axis)
            first = corner @ strides + layout.homes[:, i]
            distance = -c[axis] * shape[axis] * strides[axis]
            wraps[:, i, -1 - axis] = [
                _copy(layout, at, distance, axis, shape, orders) for at in first
            ]
    return wraps


def list_halos(layout: Layout, starts: np.ndarray, slabs: np.ndarray) -> np.ndarray:
    """The copies that wrap each slab of the rows at `starts` into their halo: `(slabs, n, 6)`."""
    shape, strides, d = layout.shape, layout.strides, layout.lattice.d
    halos = np.zeros((len(slabs) - 1, len(starts), d, 2, 6), np.int64)
    for n, (low, high) in enumerate(itertools.pairwise(slabs)):
        for axis, side in itertools.product(range(d), (0, 1)):
            edge = side * (shape[axis] - 1)
            if axis or low <= edge < high:
                corner = [*(low, 0)[:axis], edge, *[-1] * (d - axis - 1)]
                counts = [high - low, *(size + 2 * (a > axis) for a, size in enumerate(shape) if a)]
                distance = (1 - 2 * side) * shape[axis] * strides[axis]
                halos[n, :, -1 - axis, side] = _copy(
                    layout, corner @ strides, distance, axis, counts
                )
                halos[n, :, -1 - axis, side, 0] += starts
    return halos.reshape(len(halos), -1, 6)


def _copy(
    layout: Layout, first: int, distance: int, axis: int, counts: Sequence[int],
    orders: Sequence[int] = (1, 1, 1),
) -> list[int]:  # fmt: skip
    """The six numbers that describe the copy of a face across `axis`. It goes backwards along each
    axis whose order is -1."""
    loops = [1, 0]
    for other in range(layout.lattice.d):
        if other != axis:
            count, stride = counts[other], layout.strides[other]
            first += (count - 1) * stride if orders[other] < 0 else 0
            loops += [count, orders[other] * stride]
    return [first, distance, *loops[-4:]]
