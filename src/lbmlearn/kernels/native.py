"""A short `Program` as machine code of its own, which collides cells and pushes them.

The interpreter takes every value through memory, and for a collision as short as BGK that is
most of its time. This code does the same operations in the same order, so the two agree bit for
bit.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from lbmlearn.kernels.program import Affine, Program
from lbmlearn.kernels.simd import REGISTER, add_lanes, call_llvm, select_if

_LONGEST = 2000  # operations: past this the code outgrows the instruction cache
_TILE = 9  # rows whose sums advance together, so that no multiply-add waits for the one before
_INDEX, _FIELD = ir.IntType(64), ir.DoubleType().as_pointer()
_PUSH = ir.FunctionType(ir.DoubleType(), [_FIELD, _FIELD, _INDEX, _INDEX])
_MAPS = {
    "mul": ir.IRBuilder.fmul,
    "div": ir.IRBuilder.fdiv,
    "max": functools.partial(select_if, "<"),
    "min": functools.partial(select_if, ">"),
    "sqrt": functools.partial(call_llvm, "sqrt"),
}


def suits(program: Program) -> bool:
    return program.multiply_adds + program.registers <= _LONGEST and all(
        isinstance(step, Affine) or step.function in _MAPS for step in program.instructions
    )


class NativePush:
    """Reads population i at `sources[i] + cell` of one field, and writes its post-collision
    value at `targets[i] + cell` of another. `address` is valid while this object lives."""

    def __init__(self, program: Program, sources: np.ndarray, targets: np.ndarray) -> None:
        self._engine = _compile(str(_write(program, sources, targets)))
        self.address: int = self._engine.get_function_address("push")


@intrinsic
def push(_: Any, address: Any, field: Any, following: Any, first: Any, last: Any) -> Any:
    """Run a `NativePush` on the cells from `first` to `last`. Returns the sum of what it wrote."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fields = (context.make_array(field)(context, builder, array).data for array in args[1:3])
        return builder.call(builder.inttoptr(args[0], _PUSH.as_pointer()), [*fields, *args[3:]])

    return types.float64(types.int64, field, following, types.int64, types.int64), generate


def _write(program: Program, sources: np.ndarray, targets: np.ndarray) -> ir.Module:
    function = ir.Function(ir.Module(), _PUSH, "push")
    field, following, first, last = function.args
    entry, test, body, end = (function.append_basic_block() for _ in range(4))
    builder = ir.IRBuilder(entry)
    builder.branch(test)

    builder.position_at_end(test)
    cell, total = builder.phi(_INDEX), builder.phi(REGISTER)
    cell.add_incoming(first, entry)
    total.add_incoming(REGISTER(None), entry)
    builder.cbranch(builder.icmp_signed("<", cell, last), body, end)

    def at(array: Any, start: int) -> Any:
        address = builder.gep(array, [builder.add(cell, _INDEX(int(start)))])
        return builder.bitcast(address, REGISTER.as_pointer())

    builder.position_at_end(body)
    post = _collide(builder, program, [builder.load(at(field, i), align=8) for i in sources])
    for value, target in zip(post, targets, strict=True):
        builder.store(value, at(following, target), align=8)
    total.add_incoming(builder.fadd(total, functools.reduce(builder.fadd, post)), body)
    cell.add_incoming(builder.add(cell, _INDEX(REGISTER.count)), body)
    builder.branch(test)

    builder.position_at_end(end)
    builder.ret(add_lanes(builder, total))
    return function.module


def _collide(builder: ir.IRBuilder, program: Program, pre: list[Any]) -> list[Any]:
    r = list(pre)
    for step in program.instructions:
        if isinstance(step, Affine):
            for first in range(0, len(step), _TILE):
                rows = slice(first, first + _TILE)
                r += _affine(
                    builder, step.bias[rows], step.matrix[rows], [r[k] for k in step.inputs]
                )
        else:
            r += [_MAPS[step.function](builder, *(r[k] for k in row)) for row in step.operands.T]
    return [r[k] for k in program.outputs]


def _affine(
    builder: ir.IRBuilder, bias: np.ndarray, matrix: np.ndarray, xs: list[Any]
) -> list[Any]:
    def constant(value: float) -> ir.Constant:
        return REGISTER([float(value)] * REGISTER.count)

    sums = [constant(value) for value in bias]
    for column, x in zip(matrix.T, xs, strict=True):
        sums = [
            call_llvm("fmuladd", builder, constant(a), x, total)
            for a, total in zip(column, sums, strict=True)
        ]
    return sums


@functools.lru_cache(maxsize=8)
def _compile(source: str) -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
    engine.finalize_object()
    return engine
