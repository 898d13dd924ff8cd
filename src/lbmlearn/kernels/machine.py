"""Run a `Program` on a pack of cells. One compiled interpreter serves every collision.

An instruction works on `LANES` cells at once, so decoding it costs next to nothing.
"""

from typing import Any, get_args

import numba
import numpy as np

from lbmlearn.kernels import simd
from lbmlearn.kernels.program import Affine, Function, Map, Program
from lbmlearn.kernels.simd import LANES, load, multiply_add, splat, store

MUL, DIV, MAX, MIN, EXP, LOG, SQRT = range(len(get_args(Function)))
_ONE_ROW, _THREE_ROWS = -1, -3


def opcode_of(step: Map) -> int:
    return get_args(Function).index(step.function)


def assemble(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Flatten a program into integer code and the constants that it reads, in order.

    An instruction is `opcode, first output, outputs, operands`, and then the operands' registers
    as offsets. Matrices are cut into tiles of three rows, whose sums fill the SIMD registers.
    """
    code: list[int] = []
    constants = [np.empty(0)]
    for step in program.instructions:
        if isinstance(step, Affine):
            table = np.column_stack([step.bias, step.matrix])
            tiled = len(step) - len(step) % 3
            for height, first, rows in ((3, 0, table[:tiled]), (1, tiled, table[tiled:])):
                if len(rows):
                    code += [-height, (step.start + first) * LANES, len(rows), len(step.inputs)]
                    code += list(step.inputs * LANES)
                    constants.append(rows.reshape(-1, height, table.shape[1]).mT.ravel())
        else:
            operands = step.operands.T.ravel()
            code += [opcode_of(step), step.start * LANES]
            code += [len(step), len(operands), *operands * LANES]
    return np.array(code, dtype=np.int64), np.concatenate(constants)


@numba.njit(inline="always")
def execute(code: np.ndarray, constants: np.ndarray, r: np.ndarray) -> None:
    """Fill the registers `r`, a flat array of packs whose first q hold the input."""
    # Unsigned counters spare each look-up Numba's test for a negative index.
    at, k, one = numba.uint64(0), numba.uint64(0), numba.uint64(1)
    while at < numba.uint64(len(code)):
        opcode, out = code[at], code[at + one]
        end = out + code[at + numba.uint64(2)] * LANES
        first = at + numba.uint64(4)
        at = first + numba.uint64(code[at + numba.uint64(3)])
        if opcode == _THREE_ROWS:
            for row in range(out, end, 3 * LANES):
                a, b = splat(constants[k]), splat(constants[k + one])
                c = splat(constants[k + one + one])
                k += numba.uint64(3)
                for operand in range(first, at):
                    x = load(r, code[operand])
                    a = multiply_add(splat(constants[k]), x, a)
                    b = multiply_add(splat(constants[k + one]), x, b)
                    c = multiply_add(splat(constants[k + one + one]), x, c)
                    k += numba.uint64(3)
                store(r, row, a)
                store(r, row + LANES, b)
                store(r, row + 2 * LANES, c)
        elif opcode == _ONE_ROW:
            for row in range(out, end, LANES):
                a = splat(constants[k])
                k += one
                for operand in range(first, at):
                    a = multiply_add(splat(constants[k]), load(r, code[operand]), a)
                    k += one
                store(r, row, a)
        elif opcode <= MIN:
            for row in range(out, end, LANES):
                x, y = load(r, code[first]), load(r, code[first + one])
                first += numba.uint64(2)
                store(r, row, _binary(opcode, x, y))
        else:
            for row in range(out, end, LANES):
                _unary(opcode, r, code[first], row)
                first += one


@numba.njit(inline="always")
def _binary(opcode: int, x: Any, y: Any) -> Any:
    if opcode == MUL:
        return x * y
    if opcode == DIV:
        return x / y
    return simd.maximum(x, y) if opcode == MAX else simd.minimum(x, y)


@numba.njit(_nrt=False)
def _unary(opcode: int, r: np.ndarray, source: int, target: int) -> None:
    x = load(r, source)
    if opcode == EXP:
        store(r, target, simd.exp(x))
    elif opcode == SQRT:
        store(r, target, simd.sqrt(x))
    else:
        store(r, target, simd.log(x))
