"""Small matrix products over packs of samples, in tiles whose sums stay in registers.

At these sizes BLAS spends much of its time on copies. An operand is a flat array that stands for
`(blocks, units, LANES)`. Only the listed `rows` and `columns` of a matrix take part, and a tile
that overhangs its list repeats the last entry.
"""

import numba
import numpy as np

from lbmlearn.kernels.codegen.lanes import TILE_ROWS
from lbmlearn.kernels.fused import simd
from lbmlearn.kernels.fused.simd import (
    LANES,
    dot_add,
    lane_sum,
    load,
    multiply_add,
    no_sum,
    registers,
    splat,
    store,
)
from lbmlearn.kernels.jit import subroutine
from lbmlearn.kernels.processor import REGISTER_LANES

Units = np.ndarray
"""Rising indices. They are unsigned, which spares each look-up Numba's test for a negative one."""

# The shape of a tile in `add_outer`. AVX2 has 16 registers and AVX-512 32.
_DOWN, _ACROSS = (5, 2) if REGISTER_LANES == 8 else (3, 3)
_CELLS = _DOWN * _ACROSS


@subroutine(_nrt=False)
def multiply(
    matrix: np.ndarray, rows: Units, columns: Units,
    x: np.ndarray, y: np.ndarray, blocks: int, floor: float,
) -> None:  # fmt: skip
    """`y[block] = max(matrix @ x[block], floor)`."""
    outputs, inputs = matrix.shape
    for block in range(blocks):
        for top in range(0, len(rows), TILE_ROWS):
            sums = registers(splat(0.0), TILE_ROWS)
            for column in columns:
                pack = load(x, (block * inputs + column) * LANES)
                for i in range(TILE_ROWS):
                    weight = splat(matrix[_unit(rows, top + i), column])
                    sums[i] = multiply_add(weight, pack, sums[i])
            for i in range(TILE_ROWS):
                at = (block * outputs + _unit(rows, top + i)) * LANES
                store(y, at, simd.maximum(sums[i], splat(floor)))


@subroutine(_nrt=False)
def multiply_sparse(matrix: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """`y = matrix @ x`, for a whole matrix that is mostly zeros."""
    for row in range(matrix.shape[0]):
        total = splat(0.0)
        for column in range(matrix.shape[1]):
            if matrix[row, column] != 0:
                total = multiply_add(splat(matrix[row, column]), load(x, column * LANES), total)
        store(y, row * LANES, total)


@subroutine(_nrt=False)
def add_outer(
    matrix: np.ndarray, rows: Units, columns: Units, x: np.ndarray, y: np.ndarray, blocks: int
) -> None:
    """`matrix += y[block] @ x[block].T`, for every block."""
    outputs, inputs = matrix.shape
    for top in range(0, len(rows), _DOWN):
        for left in range(0, len(columns), _ACROSS):
            sums = registers(no_sum(), _CELLS)
            for block in range(blocks):
                for i in range(_DOWN):
                    down = load(y, (block * outputs + _unit(rows, top + i)) * LANES)
                    for j in range(_ACROSS):
                        across = load(x, (block * inputs + _unit(columns, left + j)) * LANES)
                        sums[i * _ACROSS + j] = dot_add(sums[i * _ACROSS + j], down, across)
            for i in range(_DOWN):
                for j in range(_ACROSS):
                    if top + i < len(rows) and left + j < len(columns):
                        matrix[rows[top + i], columns[left + j]] += lane_sum(sums[i * _ACROSS + j])


@numba.njit(inline="always")
def _unit(units: Units, at: int) -> int:
    return units[np.uint64(min(at, len(units) - 1))]
