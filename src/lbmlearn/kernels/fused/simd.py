"""A Numba type for a pack of float64 values that lives in four SIMD registers.

The training kernel works on one pack of samples at a time. Spelling the vectors out keeps
accumulators in registers, which LLVM's vectoriser does not manage for loops of run-time length.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from lbmlearn.kernels.codegen.lanes import INDEX, PACK_LANES, REAL, REGISTER_LANES, Lanes, Value

LANES = PACK_LANES


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.llvm = ir.VectorType(REAL, lanes)
        super().__init__(name=f"Vector{lanes}")


_PACK, _PARTIAL = _VectorType(LANES), _VectorType(REGISTER_LANES)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _PACK.llvm.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """`array[start : start + LANES]` of a flat array, with no check of the bounds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Value:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _PACK(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, start: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.int64, _PACK), generate


@intrinsic(prefer_literal=True)
def registers(_: Any, vector: Any, count: Any) -> Any:
    """A constant `count` of copies of `vector`. Loops over them unroll, and touch no memory."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Value:
        first = cgutils.alloca_once(builder, args[0].type, size=count.literal_value)
        for n in range(count.literal_value):
            builder.store(args[0], builder.gep(first, [INDEX(n)]))
        return first

    return types.CPointer(vector)(vector, count), generate


def _written_by(write: Callable[..., Value], signature: Any, count: int = LANES) -> Any:
    """What an intrinsic returns, for the code `write(lanes, *operands)`."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Value:
        return write(Lanes(builder, count), *args)

    return signature, generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A pack with `value` in every lane."""
    return _written_by(Lanes.splat, _PACK(types.float64))


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _written_by(Lanes.multiply_add, _PACK(_PACK, _PACK, _PACK))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _written_by(Lanes.max, _PACK(_PACK, _PACK))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _written_by(Lanes.min, _PACK(_PACK, _PACK))


@intrinsic
def exp(_: Any, x: Any) -> Any:
    return _written_by(Lanes.exp, _PACK(_PACK))


@intrinsic
def where_positive(_: Any, test: Any, x: Any) -> Any:
    """`x` where `test` is positive, and 0 elsewhere."""

    def write(lanes: Lanes, test: Value, x: Value) -> Value:
        return lanes.where(test, x, lanes.constant(0))

    return _written_by(write, _PACK(_PACK, _PACK))


@intrinsic
def no_sum(_: Any) -> Any:
    """A single register of zeros, in which `dot_add` gathers a dot product."""
    return _written_by(lambda lanes: lanes.constant(0), _PARTIAL(), REGISTER_LANES)


@intrinsic
def dot_add(_: Any, partial: Any, a: Any, b: Any) -> Any:
    def write(lanes: Lanes, total: Value, a: Value, b: Value) -> Value:
        for part in np.arange(LANES).reshape(-1, REGISTER_LANES).tolist():
            total = lanes.multiply_add(lanes.pick(a, part), lanes.pick(b, part), total)
        return total

    return _written_by(write, _PARTIAL(_PARTIAL, _PACK, _PACK), REGISTER_LANES)


def _reduction(combine: Callable[[Lanes, Value, Value], Value]) -> Any:
    """An intrinsic that folds a vector's halves onto each other until one number is left."""

    def write(lanes: Lanes, vector: Value) -> Value:
        while vector.type.count > 1:
            halves = np.arange(vector.type.count).reshape(2, -1).tolist()
            vector = combine(lanes, *(lanes.pick(vector, half) for half in halves))
        return lanes.builder.extract_element(vector, INDEX(0))

    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        return _written_by(write, types.float64(vector))

    return reduce


lane_sum = _reduction(lambda lanes, a, b: lanes.builder.fadd(a, b))
lane_min, lane_max = _reduction(Lanes.min), _reduction(Lanes.max)


def _define(symbol: Any, instruction: Callable[..., Value]) -> None:
    """Give packs a Python operator. It is never fused with another, unlike those of `Lanes`."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _written_by(lambda lanes, a, b: instruction(lanes.builder, a, b), _PACK(a, b))

    def on_packs(a: Any, b: Any) -> Any:
        return apply(a, b)

    @overload(symbol)
    def choose(a: Any, b: Any) -> Any:
        return on_packs if a == b == _PACK else None


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
