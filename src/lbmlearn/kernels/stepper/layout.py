"""Where a field lies in memory, and how it streams without being moved.

Each population is one flat row of cells, so that a neighbour is a constant shift away. A step
writes a cell's results where it read its populations, each in the place of the opposite one
(the AA pattern of Bailey and others). One copy of the field is then enough, and it alternates
between two arrangements, its parities.
"""

import math

import numpy as np

from lbmlearn.kernels.codegen.lanes import CACHE_LINE
from lbmlearn.lbm.lattice import Lattice

_PAGE = 512  # float64 values
_STAGGER = 19 * CACHE_LINE  # rows start so far apart within a page, and use different cache sets


class Layout:
    """Addresses count float64 values. With a `halo`, the grid has a spare cell on every side."""

    def __init__(self, lattice: Lattice, shape: tuple[int, ...], lanes: int, halo: bool) -> None:
        self.lattice, self.shape, self._lanes, self._halo = lattice, shape, lanes, halo
        *outer, last = shape
        padded = (*(n + 2 for n in outer), _round_up(last, lanes) + CACHE_LINE) if halo else shape
        self.strides = np.array([math.prod(padded[axis + 1 :]) for axis in range(len(shape))])
        self.lines = np.indices(outer).reshape(len(outer), -1).T @ self.strides[:-1]
        """The index of the first cell of each line along the last axis."""

        self._margin = _round_up(self.strides.sum(), CACHE_LINE)
        self._row = _round_up(math.prod(padded) + lanes + 2 * self._margin, _PAGE) + _STAGGER
        self.shifts = np.array(lattice.velocities) @ self.strides
        starts = self.start(np.arange(lattice.q))
        self.homes = np.stack([starts, starts[lattice.opposite.numpy()] - self.shifts])
        """At each parity, population i of a cell is at `homes[parity, i]` plus the cell's index."""

    def start(self, row: np.ndarray) -> np.ndarray:
        """The address of cell 0 in each of these rows. Those after the populations are free."""
        return self._margin + self._row * row

    def size(self, rows: int) -> int:
        return self._row * rows

    def index(self, cells: np.ndarray) -> np.ndarray:
        """Of cells that are numbered as in a flattened field."""
        line, along = np.divmod(cells, self.shape[-1])
        return self.lines[line] + along

    def runs(self, threads: int) -> np.ndarray:
        """Where each stretch of whole vectors starts and stops, at least one for each thread."""
        if self._halo:
            return np.c_[self.lines, self.lines + _round_up(self.shape[-1], self._lanes)]
        vectors = -(-math.prod(self.shape) // self._lanes)
        ends = np.unique(self._lanes * (vectors * np.arange(threads + 1) // threads))
        return np.c_[ends[:-1], ends[1:]]

    def spare(self) -> np.ndarray:
        """The indices of the lanes that fill up the last vector of a run, and hold no cell."""
        length = self.shape[-1] if self._halo else math.prod(self.shape)
        firsts = self.lines if self._halo else self.lines[:1]
        return (firsts[:, None] + np.arange(length, _round_up(length, self._lanes))).ravel()


def _round_up(value: int, multiple: int) -> int:
    return int(value + -value % multiple)
