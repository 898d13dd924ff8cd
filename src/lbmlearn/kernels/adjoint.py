"""A traced collision that autograd can differentiate, for training through the solver.

The backward pass runs the program again on each pack of cells and then in reverse, so a step
keeps nothing but its input. It yields the gradient by the program's matrices, and autograd takes
that through the tracer's folding to the weights.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbmlearn.kernels.machine import DIV, EXP, LOG, MAX, MIN, MUL, assemble, execute, opcode_of
from lbmlearn.kernels.program import Affine
from lbmlearn.kernels.simd import (
    LANES,
    aligned_zeros,
    kernel,
    load,
    multiply_add,
    splat,
    store,
    where_positive,
)
from lbmlearn.kernels.tracing import trace_with_gradients
from lbmlearn.lbm.collisions import Collide

_FIXED, _LEARNED = -1, -2  # the opcodes of a matrix


class DifferentiableProgram:
    """`collide` with the weights that it has now. Make a new one after each update."""

    def __init__(self, collide: Collide, q: int) -> None:
        program, tables = trace_with_gradients(collide, q)
        learned = iter([table.requires_grad for table in tables])
        steps, at = [], 0
        for step in program.instructions:
            if isinstance(step, Affine):
                opcode, operands = _LEARNED if next(learned) else _FIXED, step.inputs
            else:
                opcode, operands = opcode_of(step), step.operands.T.ravel()
            header = [opcode, step.start * LANES, len(step), len(operands), at]
            steps.append([*header, *operands * LANES])
            at += len(step) * (1 + len(operands)) if opcode < 0 else 0
        self.forward = (*assemble(program), program.outputs * LANES)
        self.reverse = np.array([word for step in reversed(steps) for word in step], np.int64)
        self.tables = torch.cat([table.flatten() for table in tables])
        self.registers = aligned_zeros(program.registers * LANES)

    def __call__(self, f: Tensor) -> Tensor:
        return _Collide.apply(f.reshape(-1, f.shape[-1]), self.tables, self).view(f.shape)


class _Collide(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, pre: Tensor, _: Tensor, program: DifferentiableProgram) -> Tensor:
        ctx.program = program
        ctx.save_for_backward(pre)
        return torch.from_numpy(_forward(_array(pre), *program.forward, program.registers))

    @staticmethod
    def backward(ctx: Any, by_post: Tensor) -> tuple[Tensor, Tensor, None]:
        (pre,), program = ctx.saved_tensors, ctx.program
        by_tables = aligned_zeros(len(program.tables) * LANES)
        by_pre = _backward(
            _array(pre), _array(by_post), *program.forward, program.reverse,
            _array(program.tables), program.registers, aligned_zeros(len(program.registers)),
            by_tables,
        )  # fmt: skip
        return torch.from_numpy(by_pre), torch.from_numpy(by_tables).view(-1, LANES).sum(-1), None


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().contiguous().numpy()


@kernel()
def _run(
    pre: np.ndarray, first: int, code: np.ndarray, constants: np.ndarray, r: np.ndarray
) -> int:
    """Run the pack that starts at cell `first`, and say how many of its lanes hold a cell."""
    count = min(LANES, len(pre) - first)
    for lane in range(LANES):
        for i in range(pre.shape[1]):
            r[i * LANES + lane] = pre[first + min(lane, count - 1), i]
    execute(code, constants, r)
    return count


@kernel()
def _forward(
    pre: np.ndarray, code: np.ndarray, constants: np.ndarray, outputs: np.ndarray, r: np.ndarray
) -> np.ndarray:
    post = np.empty_like(pre)
    for first in range(0, len(pre), LANES):
        for lane in range(_run(pre, first, code, constants, r)):
            for i in range(len(outputs)):
                post[first + lane, i] = r[outputs[i] + lane]
    return post


@kernel()
def _backward(
    pre: np.ndarray, by_post: np.ndarray,
    code: np.ndarray, constants: np.ndarray, outputs: np.ndarray,
    reverse: np.ndarray, tables: np.ndarray, r: np.ndarray, g: np.ndarray, by_tables: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """`g` holds the gradient by each register, and `by_tables` a sum for each lane."""
    by_pre = np.empty_like(pre)
    for first in range(0, len(pre), LANES):
        count = _run(pre, first, code, constants, r)
        g[:] = 0.0
        for lane in range(count):
            for i in range(len(outputs)):
                g[outputs[i] + lane] += by_post[first + lane, i]
        _reverse(reverse, tables, r, g, by_tables)
        for lane in range(count):
            for i in range(len(outputs)):
                by_pre[first + lane, i] = g[i * LANES + lane]
    return by_pre


@kernel(_nrt=False)
def _reverse(
    code: np.ndarray, tables: np.ndarray, r: np.ndarray, g: np.ndarray, by_tables: np.ndarray
) -> None:
    at = 0
    while at < len(code):
        opcode, out, rows, width, table = code[at : at + 5]
        operands = code[at + 5 : at + 5 + width]
        at += 5 + width
        if opcode >= 0:
            arity = width // rows
            for i in range(rows):
                _pull(
                    opcode,
                    r,
                    g,
                    out + i * LANES,
                    operands[arity * i],
                    operands[arity * (i + 1) - 1],
                )
            continue
        for k in range(width):
            total = load(g, operands[k])
            for i in range(rows):
                weight = splat(tables[table + i * (1 + width) + 1 + k])
                total = multiply_add(weight, load(g, out + i * LANES), total)
            store(g, operands[k], total)
        if opcode == _LEARNED:
            for i in range(rows):
                row, by_row = (table + i * (1 + width)) * LANES, load(g, out + i * LANES)
                _add(by_tables, row, by_row)
                for k in range(width):
                    _add(by_tables, row + (1 + k) * LANES, by_row * load(r, operands[k]))


@kernel(inline="always")
def _pull(opcode: int, r: np.ndarray, g: np.ndarray, out: int, a: int, b: int) -> None:
    """Add the gradient by the result of a `Map` to those by its operands."""
    by_out, x, y, result = load(g, out), load(r, a), load(r, b), load(r, out)
    if opcode == MUL:
        _add(g, a, by_out * y)
        _add(g, b, by_out * x)
    elif opcode == DIV:
        by_x = by_out / y
        _add(g, a, by_x)
        _add(g, b, splat(0.0) - by_x * result)
    elif opcode in (MAX, MIN):
        by_y = where_positive(y - x if opcode == MAX else x - y, by_out)
        _add(g, a, by_out - by_y)
        _add(g, b, by_y)
    elif opcode == EXP:
        _add(g, a, by_out * result)
    else:
        _add(g, a, by_out / (x if opcode == LOG else result + result))


@kernel(inline="always")
def _add(array: np.ndarray, start: int, pack: Any) -> None:
    store(array, start, load(array, start) + pack)
