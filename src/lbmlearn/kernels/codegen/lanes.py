"""LLVM's instructions for a program's operations, on a vector with one cell in each lane."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir

from lbmlearn.kernels.processor import REGISTER_LANES

PACK_LANES = 4 * REGISTER_LANES
"""A pack fills four registers, which hides the latency of a chain of multiply-adds."""
TILE_ROWS = 3 if REGISTER_LANES > 4 else 2
"""The rows of a matrix whose sums advance together. A third would overflow AVX2's registers."""
CACHE_LINE = 64  # bytes

INDEX, REAL, POINTER = ir.IntType(64), ir.DoubleType(), ir.PointerType()
REALS = {"float64": REAL, "float32": ir.FloatType()}
_INT32 = ir.IntType(32)
_FUSES = ("contract",)  # LLVM may join such a product and such a sum into one multiply-add

_MANTISSA_BITS = 52
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves the nearest integer, biased, in the low bits
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_EXP_LIMIT = 708.0
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / n for n in range(21, 0, -2))

Value = Any
"""A value of llvmlite's IR."""


class Lanes:
    """Writes instructions on `count` lanes. Each `Op` is a method of the same name.

    `exp` and `log` need float64.
    """

    def __init__(self, builder: ir.IRBuilder, count: int, dtype: str = "float64") -> None:
        self.builder, self.count, self.dtype = builder, count, np.dtype(dtype)
        self.real = REALS[dtype]
        self.type = ir.VectorType(self.real, count)
        self._suffix = f"v{count}f{8 * self.dtype.itemsize}"
        self._integers = ir.VectorType(INDEX, count)

    def constant(self, value: float) -> Value:
        return self.type([float(value)] * self.count)

    def splat(self, scalar: Value) -> Value:
        first = self.builder.insert_element(self.type(ir.Undefined), scalar, _INT32(0))
        return self.pick(first, [0] * self.count)

    def pick(self, vector: Value, lanes: Sequence[int]) -> Value:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(lanes))(lanes))

    def add(self, a: Value, b: Value) -> Value:
        return self.builder.fadd(a, b, flags=_FUSES)

    def sub(self, a: Value, b: Value) -> Value:
        return self.builder.fsub(a, b, flags=_FUSES)

    def mul(self, a: Value, b: Value) -> Value:
        return self.builder.fmul(a, b, flags=_FUSES)

    def multiply_add(self, a: Value, b: Value, c: Value) -> Value:
        return self._call(f"fmuladd.{self._suffix}", self.type, a, b, c)

    def reciprocal(self, x: Value) -> Value:
        return self.builder.fdiv(self.constant(1), x)

    def sqrt(self, x: Value) -> Value:
        return self._call(f"sqrt.{self._suffix}", self.type, x)

    def max(self, a: Value, b: Value) -> Value:
        return self._select(a, "<", b, b, a)

    def min(self, a: Value, b: Value) -> Value:
        return self._select(a, ">", b, b, a)

    def where(self, test: Value, a: Value, b: Value) -> Value:
        return self._select(test, ">", self.constant(0), a, b)

    def exp(self, x: Value) -> Value:
        """`2^n exp(r)` with `|r| <= ln(2) / 2`, to an ulp or two. It saturates outside +-708."""
        builder, constant = self.builder, self.constant
        x = self.min(self.max(x, constant(-_EXP_LIMIT)), constant(_EXP_LIMIT))
        biased = self.multiply_add(x, constant(1 / math.log(2)), constant(_ROUNDER))
        n = builder.fsub(biased, constant(_ROUNDER))
        r = self.multiply_add(n, constant(-_LN2_LOW), self.multiply_add(n, constant(-_LN2_HIGH), x))
        power = builder.shl(builder.bitcast(biased, self._integers), self._integer(_MANTISSA_BITS))
        return builder.fmul(self._horner(_EXP_SERIES, r), builder.bitcast(power, self.type))

    def log(self, x: Value) -> Value:
        """`n ln(2) + 2 atanh((m - 1) / (m + 1))` for `x = 2^n m` with m near 1, to an ulp or two.

        It saturates below the normal numbers.
        """
        builder, constant, shift = self.builder, self.constant, self._integer(_MANTISSA_BITS)
        bits = builder.bitcast(x, self._integers)
        n = builder.ashr(builder.sub(bits, self._integer(np.sqrt(0.5).view(np.int64))), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(n, shift)), self.type)
        s = builder.fdiv(self.sub(m, constant(1)), self.add(m, constant(1)))
        log_m = self.mul(self.add(s, s), self._horner(_ATANH_SERIES, self.mul(s, s)))
        n = builder.sitofp(builder.trunc(n, ir.VectorType(_INT32, self.count)), self.type)
        log = self.multiply_add(n, constant(math.log(2)), log_m)
        undefined = self._select(x, "==", constant(0), constant(-math.inf), constant(math.nan))
        return self.where(x, self._select(x, "<", constant(math.inf), log, x), undefined)

    def any(self, x: Value) -> Value:
        """One bit: whether some lane is other than zero, as NaN is."""
        mask = ir.IntType(self.count)
        bits = self.builder.bitcast(self.builder.fcmp_unordered("!=", x, self.constant(0)), mask)
        return self.builder.icmp_unsigned("!=", bits, mask(0))

    def at(self, pointer: Value, index: Value | int, kind: Any = None) -> Value:
        index = INDEX(index) if isinstance(index, int) else index
        return self.builder.gep(pointer, [index], source_etype=kind or self.real)

    def read(self, pointer: Value, index: Value | int, kind: Any = None) -> Value:
        """One scalar of an array."""
        return self.builder.load(self.at(pointer, index, kind), typ=kind or self.real)

    def load(self, pointer: Value, start: Value | int) -> Value:
        return self.builder.load(self.at(pointer, start), align=self.dtype.itemsize, typ=self.type)

    def store(self, pointer: Value, start: Value | int, vector: Value) -> None:
        self.builder.store(vector, self.at(pointer, start), align=self.dtype.itemsize)

    def cast(self, vector: Value) -> Value:
        """A vector of as many lanes, in this precision."""
        if vector.type == self.type:
            return vector
        return (self.builder.fpext if self.real == REAL else self.builder.fptrunc)(
            vector, self.type
        )

    def prefetch(self, pointer: Value, start: Value) -> None:
        """Ask the cache for a vector that may lie outside its array."""
        read, every_level, data = map(_INT32, (0, 3, 1))
        for line in range(0, self.count, CACHE_LINE // self.dtype.itemsize):
            address = self.at(self.at(pointer, start), line)
            self._call("prefetch.p0", ir.VoidType(), address, read, every_level, data)

    @contextmanager
    def loop(
        self, first: Value | int, last: Value | int, step: int = 1, carried: list[Any] | None = None
    ) -> Iterator[Value]:
        """`for index in range(first, last, step)`, but with at least one turn.

        The body may replace the values in `carried`, and the next turn sees the new ones.
        """
        builder, before, carried = self.builder, self.builder.block, carried or []
        first, last = (INDEX(end) if isinstance(end, int) else end for end in (first, last))
        builder.branch(body := builder.append_basic_block())
        builder.position_at_end(body)
        starts = [first, *carried]
        index, *carried[:] = phis = [builder.phi(value.type) for value in starts]
        yield index
        next_index = builder.add(index, INDEX(step))
        for phi, start, end in zip(phis, starts, [next_index, *carried], strict=True):
            phi.add_incoming(start, before)
            phi.add_incoming(end, builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", next_index, last), body, after)
        builder.position_at_end(after)

    def _integer(self, value: Any) -> Value:
        return self._integers([int(value)] * self.count)

    def _select(self, a: Value, comparison: str, b: Value, holds: Value, fails: Value) -> Value:
        return self.builder.select(self.builder.fcmp_ordered(comparison, a, b), holds, fails)

    def _horner(self, coefficients: Sequence[float], x: Value) -> Value:
        total = self.constant(coefficients[0])
        for coefficient in coefficients[1:]:
            total = self.multiply_add(total, x, self.constant(coefficient))
        return total

    def _call(self, name: str, result: Any, *operands: Value) -> Value:
        module, name = self.builder.module, f"llvm.{name}"
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(result, [x.type for x in operands]), name)
        return self.builder.call(module.globals[name], operands)
