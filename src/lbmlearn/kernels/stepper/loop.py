"""The time loop, in Numba: it calls the kernels on every thread, and applies the patches."""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lbmlearn.kernels.jit import kernel, subroutine
from lbmlearn.kernels.stepper.patches import Patches, Rules

LOST = -1
"""What the clock shows while the memory holds no whole state."""
Team = int | None
"""The threads, or None for a single one. Numba compiles no branch that a None rules out, and the
parallel ones take it seconds."""


class Pass(NamedTuple):
    """A kernel that is bound to a field."""

    address: int
    pointers: np.ndarray
    """A row for each parity."""
    scratch: np.ndarray
    """A row for each thread, as bytes."""
    counters: int
    """The number of its first bytes that count the unphysical cells. They stay zero if there is
    none."""


class Sweep(NamedTuple):
    """The order in which a step visits the cells. Each thread takes a share of the slabs."""

    runs: np.ndarray
    slabs: np.ndarray
    """The first run of each slab, and the end of the last."""
    halos: np.ndarray
    """The copies of `list_halos`. Empty unless the collision reads its neighbours."""


class Walls(NamedTuple):
    """The `WallCells`, with their rows along the last axis."""

    sources: np.ndarray
    signs: np.ndarray
    around: np.ndarray
    geometry: np.ndarray
    terms: np.ndarray
    targets: np.ndarray
    """The addresses to which the terms are added, by the parity that a step reaches."""
    work: Pass
    """The kernel's pass, from `around` and `geometry` to `terms`."""
    run: np.ndarray


@kernel()
def advance(
    memory: np.ndarray, sweep: Sweep, velocity: Pass | None, collide: Pass, patches: Patches,
    walls: Walls | None, drive: np.ndarray, drives: np.ndarray, clock: np.ndarray, team: Team,
) -> int:  # fmt: skip
    """Take a step for each of `drives`, and count them in `clock`. Returns that count.

    It stops early at a state that is unphysical, and the field is then lost. `velocity` is None
    unless the collision reads its neighbours.
    """
    links, ghosts, done = patches.links, patches.ghosts, clock[0]
    values = np.empty(max(len(links.offsets), len(ghosts.offsets)))
    for drive[0] in drives:
        parity = done % 2
        if velocity is None:
            unphysical = survey(memory, sweep, collide, parity, team)
        elif len(ghosts.offsets):  # a ghost may mirror any slab, so the velocity needs its own pass
            unphysical = survey(memory, sweep, velocity, parity, team)
            _read(memory, ghosts, 0, drive[0], values)
            _write(memory, ghosts, 0, values)
            unphysical |= survey(memory, _without_halos(sweep), collide, parity, team)
            if walls is not None:
                _add_wall_terms(memory, walls, 1 - parity)
        else:
            unphysical = _collide(memory, sweep, velocity, collide, parity, team)
        if unphysical and done:
            clock[0] = LOST
            break
        # A wrap may overwrite what a link reads, so the links are read first and written last.
        _read(memory, links, 1 - parity, drive[0], values)
        _wrap(memory, patches.wraps[1 - parity], team)
        _write(memory, links, 1 - parity, values)
        clock[0] = done = done + 1
    return int(done)


@kernel()
def survey(memory: np.ndarray, sweep: Sweep, work: Pass, parity: int, team: Team) -> bool:
    """Run one kernel on every slab. Returns whether it found an unphysical cell."""
    if team is None:
        for slab in range(len(sweep.slabs) - 1):
            _measure(memory, sweep, work, parity, 0, slab)
    else:
        _survey_in_parallel(memory, sweep, work, parity)
    return bool(_found_unphysical(work))


@subroutine(parallel=True)
def _survey_in_parallel(memory: np.ndarray, sweep: Sweep, work: Pass, parity: int) -> None:
    for thread in numba.prange(len(work.scratch)):
        first, end = _share(sweep, np.int64(thread), len(work.scratch))
        for slab in range(first, end):
            _measure(memory, sweep, work, parity, np.int64(thread), slab)


@subroutine()
def _without_halos(sweep: Sweep) -> Sweep:
    return Sweep(sweep.runs, sweep.slabs, sweep.halos[:0])


@subroutine()
def _collide(
    memory: np.ndarray, sweep: Sweep, velocity: Pass, collide: Pass, parity: int, team: Team
) -> bool:
    """Collide and stream in one sweep over the memory. Returns whether the field held an unphysical
    cell."""
    if team is None:
        _begin_sweep(memory, sweep, velocity, parity, 0)
        _sweep(memory, sweep, velocity, collide, parity, 0)
    else:
        _sweep_in_parallel(memory, sweep, velocity, collide, parity)
    return bool(_found_unphysical(velocity))


@subroutine()
def _begin_sweep(
    memory: np.ndarray, sweep: Sweep, velocity: Pass, parity: int, thread: int
) -> None:
    """The velocity in a thread's first and last slab, which its neighbours will read too."""
    first, end = _share(sweep, thread, len(velocity.scratch))
    for slab in range(first, end, max(end - first - 1, 1)):
        _measure(memory, sweep, velocity, parity, thread, slab)


@subroutine()
def _sweep(
    memory: np.ndarray, sweep: Sweep, velocity: Pass, collide: Pass, parity: int, thread: int
) -> None:
    """The velocity runs one slab ahead, so the collision finds both it and `f` in the cache."""
    first, end = _share(sweep, thread, len(collide.scratch))
    for slab in range(first, end):
        if slab + 2 < end:
            _measure(memory, sweep, velocity, parity, thread, slab + 1)
        _run(sweep, collide, parity, thread, slab)


@subroutine(parallel=True)
def _sweep_in_parallel(
    memory: np.ndarray, sweep: Sweep, velocity: Pass, collide: Pass, parity: int
) -> None:
    threads = len(collide.scratch)
    for thread in numba.prange(threads):
        _begin_sweep(memory, sweep, velocity, parity, np.int64(thread))
    for thread in numba.prange(threads):
        _sweep(memory, sweep, velocity, collide, parity, np.int64(thread))


@subroutine()
def _share(sweep: Sweep, thread: int, threads: int) -> tuple[int, int]:
    slabs = len(sweep.slabs) - 1
    return slabs * thread // threads, slabs * (thread + 1) // threads


@subroutine()
def _measure(
    memory: np.ndarray, sweep: Sweep, velocity: Pass, parity: int, thread: int, slab: int
) -> None:
    _run(sweep, velocity, parity, thread, slab)
    if len(sweep.halos):
        _copy_faces(memory, sweep.halos[slab])


@subroutine()
def _run(sweep: Sweep, work: Pass, parity: int, thread: int, slab: int) -> None:
    runs = sweep.runs[sweep.slabs[slab] : sweep.slabs[slab + 1]]
    _call(work.address, work.pointers[parity], work.scratch[thread], runs, len(runs))


@subroutine()
def _found_unphysical(work: Pass) -> bool:
    found = 0
    for thread in range(len(work.scratch)):
        for byte in range(work.counters):
            found |= work.scratch[thread, byte]
            work.scratch[thread, byte] = 0
    return found != 0


@intrinsic
def _call(_: Any, address: Any, pointers: Any, scratch: Any, runs: Any, count: Any) -> Any:
    """The function that `codegen.frame` describes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = zip(signature.args[1:4], args[1:4], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        typed = ir.FunctionType(ir.VoidType(), [x.type for x in (*data, args[4])])
        builder.call(builder.inttoptr(args[0], typed.as_pointer()), [*data, args[4]])

    return types.void(types.int64, pointers, scratch, runs, types.int64), generate


@subroutine()
def _add_wall_terms(memory: np.ndarray, walls: Walls, parity: int) -> None:
    for k in range(len(walls.sources)):
        around, sources, signs = walls.around[k], walls.sources[k], walls.signs[k]
        for row in range(len(sources)):
            around[row] = signs[row] * memory[sources[row]]
    _call(walls.work.address, walls.work.pointers[0], walls.work.scratch[0], walls.run, 1)
    for i in range(len(walls.terms)):
        terms, targets = walls.terms[i], walls.targets[parity, i]
        for row in range(len(targets)):
            memory[targets[row]] += terms[row]


@subroutine()
def _read(memory: np.ndarray, rules: Rules, parity: int, drive: float, values: np.ndarray) -> None:
    sources = rules.sources[parity]
    for n in range(len(rules.offsets)):
        total = rules.offsets[n] + drive * rules.driven[n]
        for k in range(rules.bounds[n], rules.bounds[n + 1]):
            total += rules.weights[k] * memory[sources[k]]
        values[n] = total


@subroutine()
def _write(memory: np.ndarray, rules: Rules, parity: int, values: np.ndarray) -> None:
    for n, target in enumerate(rules.targets[parity]):
        memory[target] = values[n]


@subroutine()
def _wrap(memory: np.ndarray, wraps: np.ndarray, team: Team) -> None:
    if team is None:
        _copy_faces(memory, wraps.reshape(-1, 6))
    else:
        _wrap_in_parallel(memory, wraps)


@subroutine(parallel=True)
def _wrap_in_parallel(memory: np.ndarray, wraps: np.ndarray) -> None:
    for i in numba.prange(len(wraps)):
        _copy_faces(memory, wraps[i])


@subroutine()
def _copy_faces(memory: np.ndarray, copies: np.ndarray) -> None:
    """Unsigned addresses spare each look-up Numba's test for a negative index."""
    for n in range(len(copies)):
        first, distance, lines, across, length, along = copies[n]
        for line in range(lines):
            source, target = first + line * across, first + line * across + distance
            if along == 1:  # LLVM makes vectors of this one
                for k in range(length):
                    memory[np.uint64(target + k)] = memory[np.uint64(source + k)]
            else:
                for k in range(length):
                    memory[np.uint64(target + k * along)] = memory[np.uint64(source + k * along)]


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
