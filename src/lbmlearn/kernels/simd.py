"""A Numba type for a pack of float64 values that lives in four SIMD registers.

The kernels work on one pack of cells at a time. Spelling the vectors out keeps accumulators in
registers, which LLVM's loop vectoriser does not manage for loops of run-time length.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

LANES = 32 if binding.get_host_cpu_features().get("avx512f") else 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
REGISTER = ir.VectorType(ir.DoubleType(), LANES // 4)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


def kernel(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with IEEE division, cached on disk wherever Numba finds a writable folder."""

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(function, cache=True, error_model="numpy", **options)
        except RuntimeError:  # no such folder: compile in every process
            return numba.njit(function, error_model="numpy", **options)

    return decorate


@register_jitable
def aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + 8)
    start = -np.int64(raw.ctypes.data) % 64 // 8
    return raw[start : start + size]


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"Vector{lanes}")


_PACK, _PARTIAL = _VectorType(LANES), _VectorType(LANES // 4)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """`array[start : start + LANES]` of a flat array, with no check of the bounds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _PACK(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, start: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.int64, _PACK), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A pack with `value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return _select(builder, first, [0] * LANES)

    return _PACK(types.float64), generate


@intrinsic
def prefetch(_: Any, array: Any, start: Any) -> Any:
    """Ask the cache for the pack at `start`, which may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        read, every_level, data = map(ir.IntType(32), (0, 3, 1))
        first = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        for line in range(0, 8 * LANES, 64):
            address = builder.gep(first, [ir.IntType(64)(line)])
            _call(builder, "prefetch.p0", ir.VoidType(), address, read, every_level, data)

    return types.void(array, types.int64), generate


@intrinsic
def no_sum(_: Any) -> Any:
    """A single register of zeros, in which `dot_add` gathers a dot product."""
    return _PARTIAL(), lambda *_: REGISTER(None)


@intrinsic
def dot_add(_: Any, partial: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, *packs = args
        for lanes in np.arange(LANES).reshape(4, -1).tolist():
            factors = (_select(builder, pack, lanes) for pack in packs)
            total = call_llvm("fmuladd", builder, *factors, total)
        return total

    return _PARTIAL(_PARTIAL, _PACK, _PACK), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    return types.float64(vector), lambda context, builder, _, args: add_lanes(builder, args[0])


def add_lanes(builder: Any, vector: Any) -> Any:
    while vector.type.count > 1:
        halves = np.arange(vector.type.count).reshape(2, -1).tolist()
        vector = builder.fadd(*(_select(builder, vector, half) for half in halves))
    return builder.extract_element(vector, ir.IntType(32)(0))


def select_if(comparison: str, builder: Any, a: Any, b: Any) -> Any:
    """`b` where the comparison holds. It hands on a NaN in `a`, so that a ReLU cannot hide one."""
    return builder.select(builder.fcmp_ordered(comparison, a, b), b, a)


def _select(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def call_llvm(name: str, builder: Any, *vectors: Any) -> Any:
    """LLVM's lanewise function `name`, at the width of its operands."""
    kind = vectors[0].type
    return _call(builder, f"{name}.v{kind.count}f64", kind, *vectors)


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, operands)


def _lanewise(build: Callable[..., Any], arity: int) -> Any:
    """An intrinsic from packs to a pack, whose code is `build(builder, *operands)`."""
    typed = _PACK(*[_PACK] * arity), lambda context, builder, _, args: build(builder, *args)
    by_arity = {1: lambda _, a: typed, 2: lambda _, a, b: typed, 3: lambda _, a, b, c: typed}
    return intrinsic(by_arity[arity])


def _llvm(name: str, arity: int) -> Any:
    return _lanewise(functools.partial(call_llvm, name), arity)


def _overload(symbol: Any, instruction: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b), 2)
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _PACK else None)


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")
multiply_add = _llvm("fmuladd", 3)
sqrt = _llvm("sqrt", 1)
log = _llvm("log", 1)
maximum = _lanewise(functools.partial(select_if, "<"), 2)
minimum = _lanewise(functools.partial(select_if, ">"), 2)
where_positive = _lanewise(
    lambda builder, a, b: builder.select(
        builder.fcmp_ordered(">", a, _VECTOR(None)), b, _VECTOR(None)
    ),
    2,
)
_low_bits_as_exponent = _lanewise(
    lambda builder, a: builder.bitcast(
        builder.shl(builder.bitcast(a, _INTEGERS), _INTEGERS([52] * LANES)), _VECTOR
    ),
    1,
)

_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves the nearest integer, biased, in the low bits
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


@numba.njit(inline="always")
def exp(x: Any) -> Any:
    """`2^n exp(r)` with `|r| <= ln(2) / 2`, to an ulp or two. It saturates outside +-708."""
    x = minimum(maximum(x, splat(-708.0)), splat(708.0))
    biased = multiply_add(x, splat(1 / math.log(2)), splat(_ROUNDER))
    n = biased - splat(_ROUNDER)
    r = multiply_add(n, splat(-_LN2_LOW), multiply_add(n, splat(-_LN2_HIGH), x))
    series = splat(0.0)
    for coefficient in _TAYLOR:
        series = multiply_add(series, r, splat(coefficient))
    return series * _low_bits_as_exponent(biased)
