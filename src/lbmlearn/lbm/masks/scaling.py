"""A mask on another grid: what is kept of its thin parts, and what is lost all the same."""

import math

import numpy as np
from PIL import Image
from scipy import ndimage

from lbmlearn.lbm.masks.regions import pieces

_TIP = 2  # cells: a sharp edge, such as a wing's, is thinner than half a cell for about so long
_DUST = 0.25  # of a cell: a lone piece below this is dropped, not blown up to a whole one
_RING = ([2, 2, 1, 0, 0, 0, 1, 2], [1, 2, 2, 2, 1, 0, 0, 0])  # around a cell, from +x to +y


def cover(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The share of each cell of another grid that `cells` cover."""
    picture = Image.fromarray(cells.astype(np.float32))
    return np.asarray(picture.resize((shape[1], shape[0]), Image.Resampling.BOX))


def resampled(solid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The mask on a grid of `shape`, where a cell is solid if at least half of it was."""
    return cover(solid, shape) >= 0.5


def thin_parts(solid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The cells that `resampled` lacks to keep each fin, plate and link, one cell thick.

    Every cell that a thin part touches is a candidate. The least covered go first, unless that
    would cut a piece in two, open a hole or shorten a fin.
    """
    share, width = cover(solid, shape), _width(solid, shape)
    thick = ndimage.grey_opening(_walled(solid, width), width)[:, width:-width]
    coarse = share >= 0.5
    candidates = (cover(solid & ~thick, shape) > 0) & ~coarse
    reach = ndimage.distance_transform_cdt(~_walled(coarse))[:, 1:-1]
    fins = (reach > _TIP) | ((reach == _TIP) & ~coarse.any(0))  # a short one across the stream too

    grid = np.pad(_walled(coarse | candidates), ((1, 1), (0, 0)))
    left = np.argwhere(candidates)[share[candidates].argsort(kind="stable")].tolist()
    before = math.inf
    while len(left) < before:
        before = len(left)
        for x, y in left:
            ring = grid[x : x + 3, y : y + 3][_RING].tolist()
            if not any(ring):
                grid[x + 1, y + 1] = share[x, y] >= _DUST
            elif _is_redundant(ring) and not (sum(ring) == 1 and fins[x, y]):
                grid[x + 1, y + 1] = False
        left = [[x, y] for x, y in left if grid[x + 1, y + 1]]
    return grid[1:-1, 1:-1] & ~coarse


def closed_gaps(solid: np.ndarray, scaled: np.ndarray) -> np.ndarray:
    """The fluid cells of `solid` in the slits and the deep notches that `scaled` lacks."""
    buried = ~solid & resampled(scaled, solid.shape)
    deep = resampled(ndimage.distance_transform_cdt(scaled) > _TIP, solid.shape)
    labels, homes = _homes(solid, scaled)
    merged = (homes > 0) & (np.bincount(homes)[homes] > 1)
    near = 2 * _width(solid, scaled.shape) + 1
    highest = ndimage.maximum_filter(np.where(merged[labels], labels, 0), near)
    lowest = ndimage.minimum_filter(np.where(merged[labels], labels, len(homes)), near)
    narrow = ndimage.grey_closing(labels > 0, near)
    return buried & (deep | (narrow & (lowest < highest))[:, 1:-1])


def lost_pieces(solid: np.ndarray, scaled: np.ndarray) -> np.ndarray:
    """The pieces of `solid` of which `scaled` has no cell."""
    labels, homes = _homes(solid, scaled)
    return solid & (homes == 0)[labels[:, 1:-1]]


def _homes(solid: np.ndarray, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of `solid` with the two walls, and for each the piece of `scaled` that holds
    most of it, or 0."""
    (labels, count), (coarse, _) = pieces(_walled(solid)), pieces(_walled(scaled))
    x, y = (
        ((np.arange(fine) + 0.5) * cells / fine).astype(int)
        for fine, cells in zip(solid.shape, scaled.shape, strict=True)
    )
    under = coarse[np.ix_(x, np.r_[0, y + 1, -1])]
    both = (labels > 0) & (under > 0)
    base = coarse.max() + 1
    pairs, sizes = np.unique(labels[both].astype(np.int64) * base + under[both], return_counts=True)
    homes = np.zeros(count + 1, int)
    for pair in pairs[sizes.argsort()]:
        homes[pair // base] = pair % base
    return labels, homes


def _is_redundant(ring: list[bool]) -> bool:
    """Whether a cell with these neighbours can go with no change of topology: Yokoi's number."""
    return sum(not ring[k] and (ring[k + 1] or ring[(k + 2) % 8]) for k in (0, 2, 4, 6)) == 1


def _walled(solid: np.ndarray, thickness: int = 1) -> np.ndarray:
    return np.pad(solid, ((0, 0), (thickness, thickness)), constant_values=True)


def _width(solid: np.ndarray, shape: tuple[int, ...]) -> int:
    """The cells of `solid` that one cell of the other grid spans."""
    return math.ceil(solid.shape[1] / shape[1])
