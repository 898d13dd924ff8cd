"""The compiled stepper: collide a pack of cells, push it to its neighbours, mend the edges.

Each population is one flat row of cells, so streaming is a shift by a constant. That is wrong
only at the edges of the grid. There a list of patches, which also holds the flow's boundaries,
overwrites what arrived.
"""

import math

import numba
import numpy as np
import torch
from torch import Tensor

from lbmlearn.kernels import native
from lbmlearn.kernels.machine import assemble, execute
from lbmlearn.kernels.program import Program
from lbmlearn.kernels.simd import (
    LANES,
    aligned_zeros,
    kernel,
    lane_sum,
    load,
    prefetch,
    splat,
    store,
)
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.solver import stream

_NATIVE_FROM = 1e7  # cell updates: a shorter run is over before its own code has paid off
_WORK_PER_CALL = 2e9  # multiply-adds: Python sees a Ctrl-C several times a second
_WORK_PER_THREAD = 1e5  # below this a step is over before a second thread wakes


class CompiledStepper:
    """Advances a flow on as many threads as torch uses. The result does not depend on them."""

    engine = "compiled"

    def __init__(self, flow: Flow, program: Program) -> None:
        self._shape = (*flow.shape, program.q)
        self._cells = cells = math.prod(flow.shape)
        self._packs = -(-cells // LANES)
        strides = [math.prod(flow.shape[axis + 1 :]) for axis in range(flow.lattice.d)]
        self._shifts = np.array(flow.lattice.velocities) @ strides
        margin = -(-sum(strides) // LANES) * LANES
        # An odd number of cache lines, so that the rows do not compete for the same cache sets.
        self._row = self._packs * LANES + 2 * margin + 8
        self._starts = margin + self._row * np.arange(program.q)
        self._fields = [aligned_zeros(self._row * program.q) for _ in range(2)]
        self._patches = self._list_patches(flow)
        self._code = (*assemble(program), program.outputs * LANES)
        self._native = None
        if cells * flow.steps >= _NATIVE_FROM and native.suits(program):
            self._native = native.NativePush(program, self._starts, self._starts + self._shifts)

        work = cells * (program.multiply_adds + 4 * program.registers)
        self._steps_per_call = max(1, int(_WORK_PER_CALL / work))
        wanted = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)
        self._threads = max(1, min(wanted, int(work / _WORK_PER_THREAD)))
        length = (program.registers + 1) * LANES
        self._registers = aligned_zeros(self._threads * length).reshape(self._threads, length)

    def advance(self, f: Tensor, steps: int, time: int = 0) -> tuple[Tensor, int]:
        self._populations()[:] = f.numpy(force=True).reshape(self._cells, -1).T
        _set_numba_threads(self._threads)
        done, address = 0, self._native.address if self._native else 0
        while done < steps:
            wanted = min(self._steps_per_call, steps - done)
            taken = _advance(
                *self._fields, wanted, self._packs, self._starts, self._shifts,
                *self._patches, *self._code, self._registers, address,
            )  # fmt: skip
            if taken % 2:
                self._fields.reverse()
            done += taken
            if taken < wanted:
                break
        return torch.from_numpy(self._populations().T.copy()).view(self._shape), done

    def _populations(self) -> np.ndarray:
        margin = self._starts[0]
        return self._fields[0].reshape(-1, self._row)[:, margin : margin + self._cells]

    def _list_patches(self, flow: Flow) -> tuple[np.ndarray, ...]:
        """Targets, sources, weights and offsets as in `Links`, addressing the pushed field."""
        q, links = flow.lattice.q, flow.links
        home = (self._starts + np.arange(self._cells)[:, None]).ravel()
        pushed = (home.reshape(-1, q) + self._shifts).ravel()
        arrives = stream(flow.lattice, torch.from_numpy(pushed).view(self._shape)).numpy().ravel()
        wraps = arrives != home
        width = 1 if links is None else links.sources.shape[1]
        parts = []
        if links is not None:
            wraps[links.targets] = False
            targets, sources = home[links.targets.numpy()], pushed[links.sources.numpy()]
            parts.append((targets, sources, links.weights.numpy(), links.offsets.numpy()))

        def copies(
            targets: np.ndarray, sources: np.ndarray, weight: float, offsets: np.ndarray
        ) -> None:
            weights = np.zeros((len(targets), width))
            weights[:, 0] = weight
            parts.append((targets, sources[:, None].repeat(width, 1), weights, offsets))

        copies(home[wraps], arrives[wraps], 1.0, np.zeros(wraps.sum()))
        # The lanes past the last cell are held at rest, so that they stay finite.
        spare = (self._starts + np.arange(self._cells, self._packs * LANES)[:, None]).ravel()
        rest = np.resize(flow.lattice.w.numpy(), len(spare))
        copies(spare, np.full_like(spare, pushed[0]), 0.0, rest)
        self._fields[0][spare] = rest
        targets, sources, weights, offsets = map(np.concatenate, zip(*parts, strict=True))
        return targets.astype(np.uint64), sources.astype(np.uint64), weights, offsets


def _set_numba_threads(count: int) -> None:
    """Numba's first call resets the OpenMP runtime that it shares with torch: undo that."""
    torch_threads = torch.get_num_threads()
    numba.set_num_threads(count)
    if torch.get_num_threads() != torch_threads:
        torch.set_num_threads(torch_threads)


@kernel()
def _push(
    field: np.ndarray, following: np.ndarray, first: int, last: int,
    starts: np.ndarray, shifts: np.ndarray,
    code: np.ndarray, constants: np.ndarray, outputs: np.ndarray, r: np.ndarray,
) -> float:  # fmt: skip
    """Collide and push the packs from `first` to `last`. Returns the sum of all that it wrote."""
    total = splat(0.0)
    for cell in range(first * LANES, last * LANES, LANES):
        for i in range(len(starts)):
            store(r, i * LANES, load(field, starts[i] + cell))
            prefetch(field, starts[i] + cell + LANES)
        execute(code, constants, r)
        for i in range(len(starts)):
            post = load(r, outputs[i])
            store(following, starts[i] + shifts[i] + cell, post)
            total = total + post
    return lane_sum(total)


@kernel(parallel=True)
def _advance(
    field: np.ndarray, following: np.ndarray, steps: int, packs: int,
    starts: np.ndarray, shifts: np.ndarray,
    targets: np.ndarray, sources: np.ndarray, weights: np.ndarray, offsets: np.ndarray,
    code: np.ndarray, constants: np.ndarray, outputs: np.ndarray, registers: np.ndarray,
    address: int,
) -> int:  # fmt: skip
    """Step between the two fields. Returns how many steps stayed finite.

    `address` is that of a `NativePush`, or 0 for the interpreter.
    """
    threads = len(registers)
    values = np.empty(len(targets))
    for done in range(steps):
        total = 0.0
        for thread in numba.prange(threads):
            first, last = packs * thread // threads, packs * (thread + 1) // threads
            if address:
                total += native.push(address, field, following, first * LANES, last * LANES)
            else:
                total += _push(
                    field, following, first, last, starts, shifts,
                    code, constants, outputs, registers[thread],
                )  # fmt: skip
        if not math.isfinite(total):
            return done
        for n in range(len(targets)):  # a patch may read where another writes: read all first
            values[n] = offsets[n]
            for k in range(sources.shape[1]):
                values[n] += weights[n, k] * following[sources[n, k]]
        for n in range(len(targets)):
            following[targets[n]] = values[n]
        field, following = following, field
    return steps
