"""Where a field lies in memory, and how it streams without being moved.

Each population is one flat row of cells, so that a neighbour is a constant shift away. A step
writes a cell's results where it read its populations, each in the place of the opposite one
(the AA pattern of Bailey and others). One copy of the field is then enough, and it alternates
between two arrangements, its parities.
"""

import math

import numpy as np

from lbmlearn.kernels.codegen.lanes import CACHE_LINE
from lbmlearn.kernels.jit import aligned_zeros
from lbmlearn.lbm.lattice import Lattice

_PAGE = 4096  # bytes
_STAGGER = 19 * CACHE_LINE  # rows start so far apart within a page, and use different cache sets
_SLAB = 1024  # cells: the least that is worth a call of its own


class Layout:
    """Where a stepper's populations lie in memory, by addresses that count values. With a `halo`,
    the grid has a spare cell on every side."""

    def __init__(
        self, lattice: Lattice, shape: tuple[int, ...], dtype: str, lanes: int, halo: bool
    ) -> None:
        self.lattice, self.shape, self.dtype, self.halo = lattice, shape, np.dtype(dtype), halo
        self._lanes = lanes
        line, page, stagger = (n // self.dtype.itemsize for n in (CACHE_LINE, _PAGE, _STAGGER))
        *outer, last = shape
        padded = (*(n + 2 for n in outer), _round_up(last, lanes) + line) if halo else shape
        self.strides = np.array([math.prod(padded[axis + 1 :]) for axis in range(len(shape))])
        self.lines = np.indices(outer).reshape(len(outer), -1).T @ self.strides[:-1]
        """The index of the first cell of each line along the last axis."""

        self._margin = _round_up(self.strides.sum(), line)
        self.row = _round_up(math.prod(padded) + lanes + 2 * self._margin, page) + stagger
        """The length of a row."""
        self.shifts = np.array(lattice.velocities) @ self.strides
        starts = self.start(np.arange(lattice.q))
        self.homes = np.stack([starts, starts[lattice.opposite.numpy()] - self.shifts])
        """At each parity, population i of a cell is at `homes[parity, i]` plus the cell's index."""

    def start(self, row: np.ndarray) -> np.ndarray:
        """The address of cell 0 in each of these rows."""
        return self._margin + self.row * row

    def allocate(self, rows: int) -> np.ndarray:
        return aligned_zeros(self.row * rows, self.dtype)

    def view(self, memory: np.ndarray) -> np.ndarray:
        """The rows of `memory` as an array `(*shape, rows)`, in place."""
        strides = self.dtype.itemsize * np.r_[self.strides, self.row]
        shape = (*self.shape, len(memory) // self.row)
        return np.lib.stride_tricks.as_strided(memory[self._margin :], shape, strides)

    def index(self, cells: np.ndarray) -> np.ndarray:
        """The place in a plane of `cells`, which are numbered as in a flattened field."""
        line, along = np.divmod(cells, self.shape[-1])
        return self.lines[line] + along

    def lines_in(self, planes: slice) -> np.ndarray:
        return self.lines.reshape(self.shape[0], -1)[planes].ravel()

    def slabs(self, threads: int) -> np.ndarray:
        """The planes along x, halo included, at which each slab starts and the last one ends."""
        thickness = -(-_SLAB // math.prod(self.shape[1:]))
        count = min(self.shape[0], _round_up(-(-self.shape[0] // thickness), threads))
        return self.shape[0] * np.arange(count + 1) // count

    def runs(self, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each stretch of whole vectors starts and stops, and the first one of each slab.

        Without a halo, each thread has one slab of one stretch.
        """
        if self.halo:
            runs = np.c_[self.lines, self.lines + _round_up(self.shape[-1], self._lanes)]
            return runs, self.slabs(threads) * (len(runs) // self.shape[0])
        vectors = -(-math.prod(self.shape) // self._lanes)
        ends = np.unique(self._lanes * (vectors * np.arange(threads + 1) // threads))
        return np.c_[ends[:-1], ends[1:]], np.arange(len(ends))

    def spare(self) -> np.ndarray:
        """The indices of the lanes that fill up the last vector of a run, and hold no cell."""
        length = self.shape[-1] if self.halo else math.prod(self.shape)
        firsts = self.lines if self.halo else self.lines[:1]
        return (firsts[:, None] + np.arange(length, _round_up(length, self._lanes))).ravel()


def _round_up(value: int, multiple: int) -> int:
    return int(value + -value % multiple)
