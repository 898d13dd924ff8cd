"""A Numba type for a pack of float64 values that lives in four SIMD registers.

The kernels work on one pack of cells at a time. Spelling the vectors out keeps accumulators in
registers, which LLVM's loop vectoriser does not manage for loops of run-time length.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32 if binding.get_host_cpu_features().get("avx512f") else 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


def kernel(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with IEEE division, cached on disk wherever Numba finds a writable folder."""

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(function, cache=True, error_model="numpy", **options)
        except RuntimeError:  # no such folder: compile in every process
            return numba.njit(function, error_model="numpy", **options)

    return decorate


def aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size]


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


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
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _PACK(types.float64), generate


def _lanewise(build: Callable[..., Any], arity: int) -> Any:
    """An intrinsic from packs to a pack, whose code is `build(builder, *operands)`."""
    typed = _PACK(*[_PACK] * arity), lambda context, builder, _, args: build(builder, *args)
    by_arity = {1: lambda _, a: typed, 2: lambda _, a, b: typed, 3: lambda _, a, b, c: typed}
    return intrinsic(by_arity[arity])


def _llvm(name: str, arity: int) -> Any:
    def build(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * arity)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, operands)

    return _lanewise(build, arity)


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
# Both hand on a NaN in their first operand, so that a ReLU cannot hide one.
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a), 2)
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a), 2)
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
