"""Small matrix products over packs of samples, in tiles whose sums stay in registers.

At these sizes BLAS spends much of its time on copies. An operand is a flat array that stands for
`(blocks, units, LANES)`. Only the listed `rows` and `columns` of a matrix take part, and a tile
that overhangs its list repeats the last entry.
"""

from typing import Any

import numba
import numpy as np

from lbmlearn.kernels.fused import simd
from lbmlearn.kernels.fused.simd import (
    LANES,
    dot_add,
    lane_sum,
    load,
    multiply_add,
    no_sum,
    splat,
    store,
)
from lbmlearn.kernels.jit import kernel

Units = np.ndarray
"""Rising indices. They are unsigned, which spares each look-up Numba's test for a negative one."""


@kernel(_nrt=False)
def multiply(
    matrix: np.ndarray, rows: Units, columns: Units,
    x: np.ndarray, y: np.ndarray, blocks: int, floor: float,
) -> None:  # fmt: skip
    """`y[block] = max(matrix @ x[block], floor)`. A third row would overflow AVX2's registers."""
    outputs, inputs = matrix.shape
    for block in range(blocks):
        for first in range(0, len(rows), 2):
            i, j, _ = _tile(rows, first)
            a = b = splat(0.0)
            for column in columns:
                pack = load(x, (block * inputs + column) * LANES)
                a = multiply_add(splat(matrix[i, column]), pack, a)
                b = multiply_add(splat(matrix[j, column]), pack, b)
            store(y, (block * outputs + i) * LANES, simd.maximum(a, splat(floor)))
            store(y, (block * outputs + j) * LANES, simd.maximum(b, splat(floor)))


@kernel(_nrt=False)
def multiply_sparse(matrix: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """`y = matrix @ x`, for a whole matrix that is mostly zeros."""
    for row in range(matrix.shape[0]):
        total = splat(0.0)
        for column in range(matrix.shape[1]):
            if matrix[row, column] != 0:
                total = multiply_add(splat(matrix[row, column]), load(x, column * LANES), total)
        store(y, row * LANES, total)


@kernel(_nrt=False)
def add_outer(
    matrix: np.ndarray, rows: Units, columns: Units, x: np.ndarray, y: np.ndarray, blocks: int
) -> None:
    """`matrix += y[block] @ x[block].T`, for every block."""
    outputs, inputs = matrix.shape
    for top in range(0, len(rows), 3):
        for left in range(0, len(columns), 3):
            down, across = _tile(rows, top), _tile(columns, left)
            a = b = c = (no_sum(), no_sum(), no_sum())
            for block in range(blocks):
                xs, ys = _load_tile(x, block * inputs, across), _load_tile(y, block * outputs, down)
                a, b, c = _dots(a, ys[0], xs), _dots(b, ys[1], xs), _dots(c, ys[2], xs)
            _add_row(matrix, down[0], across, a)
            if down[1] != down[0]:
                _add_row(matrix, down[1], across, b)
            if down[2] != down[1]:
                _add_row(matrix, down[2], across, c)


@numba.njit(inline="always")
def _tile(units: Units, first: int) -> Any:
    last = len(units) - 1
    return units[first], units[min(first + 1, last)], units[min(first + 2, last)]


@numba.njit(inline="always")
def _load_tile(x: np.ndarray, start: int, units: Any) -> Any:
    i, j, k = (start + units[0]) * LANES, (start + units[1]) * LANES, (start + units[2]) * LANES
    return load(x, i), load(x, j), load(x, k)


@numba.njit(inline="always")
def _dots(sums: Any, y: Any, xs: Any) -> Any:
    return dot_add(sums[0], y, xs[0]), dot_add(sums[1], y, xs[1]), dot_add(sums[2], y, xs[2])


@numba.njit(inline="always")
def _add_row(matrix: np.ndarray, row: int, columns: Any, sums: Any) -> None:
    matrix[row, columns[0]] += lane_sum(sums[0])
    if columns[1] != columns[0]:
        matrix[row, columns[1]] += lane_sum(sums[1])
    if columns[2] != columns[1]:
        matrix[row, columns[2]] += lane_sum(sums[2])
