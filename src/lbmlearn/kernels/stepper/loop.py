"""The time loop, in Numba: it calls the kernels on every thread, and applies the patches."""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lbmlearn.kernels.jit import kernel
from lbmlearn.kernels.stepper.patches import Patches


class Pass(NamedTuple):
    """A kernel that is bound to a field. Its first sum, if it has one, counts unphysical cells."""

    address: int
    pointers: np.ndarray
    """A row for each parity."""
    scratch: np.ndarray
    """A row for each thread."""
    counters: int
    """The lanes of that count."""
    runs: np.ndarray


@kernel()
def advance(
    memory: np.ndarray, survey: Pass, halo: np.ndarray, collide: Pass, patches: Patches,
    drive: np.ndarray, drives: np.ndarray, done: int,
) -> int:  # fmt: skip
    """Take a step for each of `drives`, after `done` steps. Returns the new count of steps.

    It stops early at a state that is unphysical, and the field is then lost.
    """
    values = np.empty(len(patches.offsets))
    buffers = np.empty((len(collide.scratch), patches.wrapped.shape[1]))
    for drive[0] in drives:
        parity, unphysical = done % 2, 0.0
        if halo.size:
            unphysical += run(survey, parity)
            for n in range(halo.shape[1]):
                memory[halo[0, n]] = memory[halo[1, n]]
        unphysical += run(collide, parity)
        if unphysical and done:
            break
        _patch(memory, patches, 1 - parity, drive[0], values, buffers)
        done += 1
    return done


@kernel()
def run(work: Pass, parity: int) -> float:
    """Returns the number of unphysical cells."""
    if len(work.scratch) == 1:
        _call(work.address, work.pointers[parity], work.scratch, work.runs, len(work.runs))
    else:
        _run_in_parallel(work.address, work.pointers[parity], work.scratch, work.runs)
    total = 0.0
    for thread in range(len(work.scratch)):
        for lane in range(work.counters):
            total += work.scratch[thread, lane]
            work.scratch[thread, lane] = 0.0
    return total


@kernel(parallel=True)
def _run_in_parallel(
    address: int, pointers: np.ndarray, scratch: np.ndarray, runs: np.ndarray
) -> None:
    threads = len(scratch)
    for thread in numba.prange(threads):
        first, last = len(runs) * thread // threads, len(runs) * (thread + 1) // threads
        _call(address, pointers, scratch[thread], runs[first:], np.int64(last - first))


@intrinsic
def _call(_: Any, address: Any, pointers: Any, scratch: Any, runs: Any, count: Any) -> Any:
    """The function that `codegen.frame` describes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = zip(signature.args[1:4], args[1:4], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        typed = ir.FunctionType(ir.VoidType(), [x.type for x in (*data, args[4])])
        builder.call(builder.inttoptr(args[0], typed.as_pointer()), [*data, args[4]])

    return types.void(types.int64, pointers, scratch, runs, types.int64), generate


@kernel()
def _patch(
    memory: np.ndarray, patches: Patches, parity: int, drive: float,
    values: np.ndarray, buffers: np.ndarray,
) -> None:  # fmt: skip
    """A patch may read where another writes, so the links are read first and written last."""
    sources, targets = patches.sources[parity], patches.targets[parity]
    for n in range(len(targets)):
        total = patches.offsets[n] + drive * patches.driven[n]
        for k in range(patches.bounds[n], patches.bounds[n + 1]):
            total += patches.weights[k] * memory[sources[k]]
        values[n] = total
    wraps = patches.wrapped[parity], patches.originals[parity], patches.populations
    if len(buffers) == 1:
        _wrap(memory, *wraps, buffers, 0)
    else:
        _wrap_in_parallel(memory, *wraps, buffers)
    for n in range(len(targets)):
        memory[targets[n]] = values[n]


@kernel()
def _wrap(
    memory: np.ndarray, wrapped: np.ndarray, originals: np.ndarray, populations: np.ndarray,
    buffers: np.ndarray, thread: int,
) -> None:  # fmt: skip
    """One thread's populations, one at a time, so that what was read is still in the cache."""
    for i in range(thread, len(populations) - 1, len(buffers)):
        first, last = populations[i], populations[i + 1]
        for n in range(first, last):
            buffers[thread, n - first] = memory[originals[n]]
        for n in range(first, last):
            memory[wrapped[n]] = buffers[thread, n - first]


@kernel(parallel=True)
def _wrap_in_parallel(
    memory: np.ndarray, wrapped: np.ndarray, originals: np.ndarray, populations: np.ndarray,
    buffers: np.ndarray,
) -> None:  # fmt: skip
    for thread in numba.prange(len(buffers)):
        _wrap(memory, wrapped, originals, populations, buffers, np.int64(thread))


@kernel()
def exchange(
    memory: np.ndarray, starts: np.ndarray, lines: np.ndarray, field: np.ndarray, inward: bool
) -> None:
    """Copy a `field` of shape `(lines, cells in a line, rows)` into memory, or out of it."""
    for line in range(len(lines)):
        for n in range(field.shape[1]):
            for row in range(len(starts)):
                address = np.uint64(starts[row] + lines[line] + n)
                if inward:
                    memory[address] = field[line, n, row]
                else:
                    field[line, n, row] = memory[address]
