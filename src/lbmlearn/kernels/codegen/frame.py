"""What surrounds a program's arithmetic: its function, the loop over cells, and its operands.

The function is `void kernel(void **pointers, real *scratch, int64 *runs, int64 count)`. It works
on the cells from `runs[2 n]` to `runs[2 n + 1]`, for each n below `count`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from llvmlite import ir

from lbmlearn.kernels.codegen.lanes import INDEX, POINTER, Lanes, Value
from lbmlearn.kernels.ir import Program

NAME = "kernel"
SUMS = "sums"
"""The group of outputs that is added up over the cells, lane by lane, at the head of `scratch`."""

_SIGNATURE = ir.FunctionType(ir.VoidType(), [POINTER, POINTER, POINTER, INDEX])
_PREFETCH_AHEAD = 256  # bytes
_FOLLOWED_STREAMS = 16  # so many the processor fetches ahead by itself


class Frame:
    """`pointers` holds the address of each table, of each uniform group, and of each stream.

    A stream is an input or an output with a value for every cell. All streams are read before
    any is written, and outputs that have the name of a group of inputs take its place. Streams
    hold `storage`. The tables, the uniform groups and `scratch` hold the `arithmetic`'s type.
    """

    def __init__(
        self, program: Program, uniform: frozenset[str], lanes: int, storage: str, arithmetic: str
    ) -> None:
        self.program, self.uniform = program, uniform
        self.function = ir.Function(ir.Module(), _SIGNATURE, NAME)
        self._pointers, self.scratch, self._runs, self._count = self.function.args
        builder = ir.IRBuilder(self.function.append_basic_block())
        self.lanes, self._stored = (Lanes(builder, lanes, kind) for kind in (arithmetic, storage))
        self.sums = program.outputs.get(SUMS, ())
        self.scratch_size = len(self.sums) * lanes
        self.streams_in = [name for name in program.inputs if name not in uniform]
        self.streams_out = [name for name in program.outputs if name != SUMS]

        self.tables: list[np.ndarray] = []
        self.slots: dict[str, int] = {}
        """Where each group's addresses start in `pointers`. The tables come after them all."""
        self._size = 0
        for name, group in (*program.inputs.items(), *program.outputs.items()):
            if name != SUMS and name not in self.slots:
                self.slots[name] = self._size
                self._size += 1 if name in uniform else len(group)
        self._known = [self.lanes.read(self._pointers, n, POINTER) for n in range(self._size)]

    def _pointer(self, group: str, index: Value | int = 0) -> Value:
        """A stream's address. One whose index is a constant is read once, before the loop."""
        if isinstance(index, int):
            return self._known[self.slots[group] + index]
        first = self.lanes.at(self._pointers, self.slots[group], POINTER)
        return self.lanes.read(first, index, POINTER)

    def table(self, values: np.ndarray) -> Value:
        """A pointer to constants, which stay out of the code so that other weights can reuse it."""
        self.tables.append(np.ascontiguousarray(values))
        return self.lanes.read(self._pointers, self._size + len(self.tables) - 1, POINTER)

    def reserve(self, size: int) -> int:
        """The start of so many values of `scratch`, for the caller alone."""
        start, self.scratch_size = self.scratch_size, self.scratch_size + size
        return start

    def input(self, group: str, index: Value | int) -> Value:
        lanes = self.lanes
        if group in self.uniform:
            return lanes.splat(lanes.read(self._pointer(group), index))
        stream, stored = self._pointer(group, index), self._stored
        if group == "f" and len(self.program.inputs[group]) > _FOLLOWED_STREAMS:
            ahead = INDEX(_PREFETCH_AHEAD // stored.dtype.itemsize)
            stored.prefetch(stream, lanes.builder.add(self._cell, ahead))
        return lanes.cast(stored.load(stream, self._cell))

    def output(self, group: str, index: Value | int, value: Value) -> None:
        self._stored.store(self._pointer(group, index), self._cell, self._stored.cast(value))

    def add_to_sums(self, start: Value | int, value: Value) -> None:
        lanes = self.lanes
        lanes.store(self.scratch, start, lanes.add(lanes.load(self.scratch, start), value))

    @contextmanager
    def cells(self) -> Iterator[None]:
        """The loop over vectors of cells. The function ends with it."""
        lanes = self.lanes
        with lanes.loop(0, self._count) as run:
            bounds = lanes.at(self._runs, lanes.builder.add(run, run), INDEX)
            first, last = (lanes.read(bounds, end, INDEX) for end in (0, 1))
            with lanes.loop(first, last, lanes.count) as self._cell:
                yield
        lanes.builder.ret_void()
