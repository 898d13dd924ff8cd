"""The parts of a mask: the stream, the walls and the body."""

import numpy as np
from scipy import ndimage

from lbmlearn.errors import InputError

Box = tuple[int, int, int, int]
"""The first and the last cell of a rectangle: x0, y0, x1, y1."""

_SPECK = 2  # cells, along x and along y
_CRUMB = 0.02  # of the largest piece's area


def sealed(solid: np.ndarray, advice: str = "Check which of its cells are solid") -> np.ndarray:
    """`solid`, with every pocket filled that the stream does not pass through.

    Two solid cells that meet only at a corner get a third, or a diagonal link would leak between.
    A mask that is empty or closed is refused, with the `advice`.
    """
    if not solid.any():
        raise InputError(f"the mask is empty: it has no solid cell. {advice}")
    solid, before = solid.copy(), 0
    while solid.sum() > before:
        before = solid.sum()
        for view in (solid, solid[::-1]):
            view[1:, :-1] |= view[:-1, :-1] & view[1:, 1:] & ~view[:-1, 1:]
    stream = _spanning(~solid, diagonals=False)
    if not stream.any():
        if solid[[0, -1]].all() and solid.mean() < 0.5:
            advice = "Both edges are solid. If that is a frame, crop it"
        raise InputError(
            f"the mask is closed: no fluid leads from its left edge to its right. {advice}"
        )
    return ~stream


def body_of(solid: np.ndarray) -> np.ndarray:
    """The pieces that do not run from inlet to outlet, as walls do.

    If those are only specks, it is what stands out from the walls, or failing that all the solid.
    """
    loose = solid & ~_spanning(solid, diagonals=True)
    if (loose & ~specks(loose)).any():
        return loose
    return next((cells for cells in (bumps(solid), loose) if cells.any()), solid)


def bumps(solid: np.ndarray) -> np.ndarray:
    """What stands out from the walls: all of them but the rows that are solid from end to end."""
    return _spanning(solid, diagonals=True) & ~solid.all(0)


def specks(solid: np.ndarray) -> np.ndarray:
    """The pieces that fit in 2 x 2 cells."""
    labels, _ = pieces(solid)
    extents = [max(s.stop - s.start for s in box) for box in ndimage.find_objects(labels)]
    return np.array([False, *(extent <= _SPECK for extent in extents)])[labels]


def crumbs(solid: np.ndarray) -> np.ndarray:
    """The pieces that are tiny beside the largest."""
    labels, _ = pieces(solid)
    areas = np.bincount(labels[solid])
    return solid & (areas < _CRUMB * areas.max())[labels]


def frontal_height(solid: np.ndarray) -> int:
    """How many rows the body blocks."""
    return rows(body_of(solid))


def rows(cells: np.ndarray) -> int:
    """How many rows hold one of the `cells`."""
    return int(cells.any(0).sum())


def pieces(cells: np.ndarray) -> tuple[np.ndarray, int]:
    """Each cell's piece, counted from 1, and their number. Cells join at a corner too."""
    labels, count = ndimage.label(cells, np.ones((3, 3)))
    return labels, count


def box_around(cells: np.ndarray) -> Box:
    x, y = (np.flatnonzero(cells.any(axis)) for axis in (1, 0))
    return int(x[0]), int(y[0]), int(x[-1]), int(y[-1])


def inside(solid: np.ndarray, box: Box) -> np.ndarray:
    x0, y0, x1, y1 = box
    x, y = np.ogrid[: solid.shape[0], : solid.shape[1]]
    return solid & (x0 <= x) & (x <= x1) & (y0 <= y) & (y <= y1)


def _spanning(cells: np.ndarray, diagonals: bool) -> np.ndarray:
    """The connected regions of `cells` that reach from the first column to the last."""
    regions, _ = pieces(cells) if diagonals else ndimage.label(cells)
    return cells & np.isin(regions, np.intersect1d(regions[0], regions[-1]))
