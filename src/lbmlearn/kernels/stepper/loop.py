"""The time loop, in Numba: it calls the kernels on every thread, and applies the patches."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from lbmlearn.kernels.codegen.frame import SIGNATURE
from lbmlearn.kernels.simd import kernel
from lbmlearn.kernels.stepper.patches import Patches

_CELLS_AT_ONCE = 64  # of a transposition, which then reads and writes whole cache lines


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
    values = np.empty(patches.targets.shape[1])
    for drive[0] in drives:
        parity, unphysical = done % 2, 0.0
        if halo.size:
            unphysical += run(survey, parity)
            for n in range(halo.shape[1]):
                memory[halo[0, n]] = memory[halo[1, n]]
        unphysical += run(collide, parity)
        if unphysical and done:
            break
        _patch(memory, patches, 1 - parity, drive[0], values)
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
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = zip(signature.args[1:4], args[1:4], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        typed = type(SIGNATURE)(SIGNATURE.return_type, [x.type for x in (*data, args[4])])
        builder.call(builder.inttoptr(args[0], typed.as_pointer()), [*data, args[4]])

    return types.void(types.int64, pointers, scratch, runs, types.int64), generate


@kernel()
def _patch(
    memory: np.ndarray, patches: Patches, parity: int, drive: float, values: np.ndarray
) -> None:
    """A patch may read where another writes, so all are read first."""
    originals, sources, targets = (
        patches.originals[parity], patches.sources[parity], patches.targets[parity],
    )  # fmt: skip
    for n in range(len(originals)):
        values[n] = memory[originals[n]]
    for n in range(len(patches.offsets)):
        total = patches.offsets[n] + drive * patches.driven[n]
        for k in range(patches.bounds[n], patches.bounds[n + 1]):
            total += patches.weights[k] * memory[sources[k]]
        values[len(originals) + n] = total
    for n in range(len(targets)):
        memory[targets[n]] = values[n]


@kernel()
def exchange(
    memory: np.ndarray, starts: np.ndarray, lines: np.ndarray, field: np.ndarray, inward: bool
) -> None:
    """Copy a `field` of shape `(lines, cells in a line, rows)` into memory, or out of it."""
    for line in range(len(lines)):
        for first in range(0, field.shape[1], _CELLS_AT_ONCE):
            cells = field[line, first : first + _CELLS_AT_ONCE]
            for row in range(len(starts)):
                stretch = memory[starts[row] + lines[line] + first :]
                if inward:
                    for n in range(len(cells)):
                        stretch[n] = cells[n, row]
                else:
                    for n in range(len(cells)):
                        cells[n, row] = stretch[n]
