"""Small matrix products over packs of samples, in tiles whose sums stay in registers.

At these sizes BLAS spends much of its time on copies. An operand is a flat array that stands for
`(blocks, rows, LANES)`. A tile that overhangs the matrix repeats the last row.
"""

from typing import Any

import numba
import numpy as np

from lbmlearn.kernels.jit import kernel
from lbmlearn.kernels.simd import LANES, dot_add, lane_sum, load, multiply_add, no_sum, splat, store


@kernel(_nrt=False)
def multiply(matrix: np.ndarray, x: np.ndarray, y: np.ndarray, blocks: int) -> None:
    """`y[block] = matrix @ x[block]`."""
    rows, columns = matrix.shape
    for block in range(blocks):
        for first in range(0, rows, 3):
            i, j, k = _tile(first, rows)
            a = b = c = splat(0.0)
            for column in range(columns):
                pack = load(x, (block * columns + column) * LANES)
                a = multiply_add(splat(matrix[i, column]), pack, a)
                b = multiply_add(splat(matrix[j, column]), pack, b)
                c = multiply_add(splat(matrix[k, column]), pack, c)
            for row, result in ((i, a), (j, b), (k, c)):
                store(y, (block * rows + numba.int64(row)) * LANES, result)


@kernel(_nrt=False)
def add_outer(matrix: np.ndarray, x: np.ndarray, y: np.ndarray, blocks: int) -> None:
    """`matrix += y[block] @ x[block].T`, for every block."""
    rows, columns = matrix.shape
    for top in range(0, rows, 3):
        for left in range(0, columns, 3):
            a = b = c = (no_sum(), no_sum(), no_sum())
            for block in range(blocks):
                xs = _load_tile(x, block * columns, _tile(left, columns))
                ys = _load_tile(y, block * rows, _tile(top, rows))
                a, b, c = _dots(a, ys[0], xs), _dots(b, ys[1], xs), _dots(c, ys[2], xs)
            _add_row(matrix, top, left, a)
            _add_row(matrix, top + 1, left, b)
            _add_row(matrix, top + 2, left, c)


@numba.njit(inline="always")
def _tile(first: int, size: int) -> Any:
    """Unsigned, which spares each look-up Numba's test for a negative index."""
    second, third = min(first + 1, size - 1), min(first + 2, size - 1)
    return numba.uint64(first), numba.uint64(second), numba.uint64(third)


@numba.njit(inline="always")
def _load_tile(x: np.ndarray, start: int, rows: Any) -> Any:
    i, j, k = (start + rows[0]) * LANES, (start + rows[1]) * LANES, (start + rows[2]) * LANES
    return load(x, i), load(x, j), load(x, k)


@numba.njit(inline="always")
def _dots(sums: Any, y: Any, xs: Any) -> Any:
    return dot_add(sums[0], y, xs[0]), dot_add(sums[1], y, xs[1]), dot_add(sums[2], y, xs[2])


@numba.njit(inline="always")
def _add_row(matrix: np.ndarray, row: int, left: int, sums: Any) -> None:
    totals = lane_sum(sums[0]), lane_sum(sums[1]), lane_sum(sums[2])
    for n in range(3):
        if row < matrix.shape[0] and left + n < matrix.shape[1]:
            matrix[numba.uint64(row), numba.uint64(left + n)] += totals[n]
