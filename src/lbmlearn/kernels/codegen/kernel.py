"""Compile a program, keep its machine code on disk, and call it."""

import ctypes
import functools
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from llvmlite import binding

from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.kernels import processor
from lbmlearn.kernels.codegen import looped, straight
from lbmlearn.kernels.codegen.frame import NAME
from lbmlearn.kernels.codegen.lanes import CACHE_LINE
from lbmlearn.kernels.ir import Program, is_long
from lbmlearn.kernels.jit import aligned_zeros

_KEPT_ON_DISK = 500  # kernels, of a few kilobytes each
_PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)


class Kernel:
    """A program's machine code. `address` is valid while this object lives.

    The inputs in `uniform` are the same for every cell, and have the type `dtype`. All others,
    and the outputs, have the type `storage`. Runs of cells are multiples of `lanes`.
    """

    def __init__(self, program: Program, uniform: frozenset[str], storage: str = "float64") -> None:
        frame = (looped if is_long(program) else straight).write(program, uniform, storage)
        self.lanes, self.dtype = frame.lanes.count, frame.lanes.dtype
        self._groups, self._tables = list(frame.slots), frame.tables
        self._scratch_size, self._sums = frame.scratch_size, len(frame.sums)
        self._engine = _load(str(frame.function.module))
        self.address: int = self._engine.get_function_address(NAME)
        self._call = _PROTOTYPE(self.address)

    def pointers(self, **groups: Iterable[np.ndarray]) -> np.ndarray:
        """The addresses of one array for each uniform group and each stream, which must stay alive.
        The streams of a group may be the rows of one array."""
        listed = (*(groups[name] for name in self._groups), self._tables)
        return np.concatenate(list(map(_addresses, listed)))

    def scratch(self, threads: int = 1) -> np.ndarray:
        """A row for each thread, on cache lines of its own."""
        line = CACHE_LINE // self.dtype.itemsize
        length = self._scratch_size + -self._scratch_size % line + line
        return aligned_zeros(threads * length, self.dtype).reshape(threads, length)

    def __call__(self, pointers: np.ndarray, cells: int) -> np.ndarray:
        """Run on so many cells, in this thread, and return the sums."""
        (scratch,), runs = self.scratch(), np.array([0, cells], np.int64)
        self._call(pointers.ctypes.data, scratch.ctypes.data, runs.ctypes.data, 1)
        return scratch[: self._sums * self.lanes].reshape(-1, self.lanes).sum(-1)


@functools.lru_cache(maxsize=32)
def kernel_of(program: Program, *uniform: str, storage: str = "float64") -> Kernel:
    return Kernel(program, frozenset(uniform).intersection(program.inputs), storage)


def _addresses(arrays: Iterable[np.ndarray]) -> np.ndarray:
    if isinstance(arrays, np.ndarray):
        return arrays.ctypes.data + arrays.strides[0] * np.arange(len(arrays))
    return np.array([array.ctypes.data for array in arrays], np.int64)


def _load(source: str) -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple = binding.get_process_triple()
    host = processor.NAME, processor.FEATURES
    machine = binding.Target.from_triple(triple).create_target_machine(*host, jit=True)

    def compile_anew() -> Arrays:
        module = binding.parse_assembly(source)
        module.triple, module.data_layout = triple, str(machine.target_data)
        return {"code": np.frombuffer(machine.emit_object(module), np.uint8)}

    key = source, triple, host, binding.llvm_version_info
    code = _on_disk(key, compile_anew)["code"].tobytes()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _on_disk(key: object, compile_anew: Callable[[], Arrays]) -> Arrays:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        folder = Path(chosen or Path.home() / ".cache") / "lbmlearn"
    except RuntimeError:  # a user without a home, as in some containers
        return compile_anew()

    def make_room_and_compile() -> Arrays:
        with suppress(OSError):  # another process may be doing the same
            for file in sorted(folder.glob(f"{NAME}-*.npz"), key=os.path.getmtime)[:-_KEPT_ON_DISK]:
                file.unlink()
        return compile_anew()

    return cached_arrays(folder, NAME, key, make_room_and_compile)
