"""Pairs in NumPy, HDF5 and MATLAB files, as flat lists or whole fields."""

import math
from pathlib import Path

import numpy as np

from lbmlearn.data.readers.stores import UNNAMED, opened
from lbmlearn.data.readers.table import BOTH, FileLayout, Table
from lbmlearn.errors import InputError


def read_arrays(path: Path, layout: FileLayout) -> Table:
    with opened(path) as store:
        if store.names() == [UNNAMED]:
            pre, post = _halves(store.read(UNNAMED, "data.path"), layout)
        else:
            pre, post = (store.read(layout.key(side), f"data.{side}_key") for side in BOTH)
        return Table.of(_field(pre, layout), _field(post, layout))


def read_side(path: Path, layout: FileLayout, side: str) -> np.ndarray:
    """The populations `(..., q)` of a file that holds pre or post alone."""
    with opened(path) as store:
        return _field(store.read(layout.key(side), f"data.{side}_key", alone=True), layout)


def read_mask(path: Path, key: str, cells: tuple[int, ...]) -> np.ndarray:
    """A flat mask of the `cells`, from a file. One step's mask serves all the steps of an array."""
    with opened(path) as store:
        mask = store.read(key, "data.mask_key", alone=True).squeeze() != 0
    grid = tuple(size for size in cells if size != 1)
    if mask.shape == grid[-mask.ndim :]:
        return np.broadcast_to(mask, grid).ravel()
    if mask.shape == grid[: mask.ndim]:
        return np.broadcast_to(mask.T, grid[::-1]).T.ravel()
    if mask.size == math.prod(grid) and 1 in (mask.ndim, len(grid)):
        return mask.ravel()
    raise InputError(f"the mask has shape {mask.shape}, and the cells have shape {cells}")


def _halves(array: np.ndarray, layout: FileLayout) -> tuple[np.ndarray, np.ndarray]:
    """Pre and post from one array: stacked, or side by side on an axis of length 2 q."""
    q, shape = layout.q, array.shape
    if len(shape) > 2 and shape[0] == 2 and q in shape[1:]:
        return array[0], array[1]
    if len(shape) > 2 and shape[-2:] == (2, q):
        return array[..., 0, :], array[..., 1, :]
    if 2 * q in shape:
        pre, post = np.split(array, 2, _population_axis(shape, 2 * q, layout.axis))
        return pre, post
    raise InputError(
        f"an array of shape {shape} does not hold both pre and post. Expected (2, ..., {q}), "
        f"(2, {q}, ...), (..., 2, {q}) or (..., {2 * q}), or a second file in data.post_path"
    )


def _population_axis(shape: tuple[int, ...], length: int, chosen: int | None) -> int:
    fitting = [axis for axis, size in enumerate(shape) if size == length]
    if chosen is not None:
        if chosen not in [*fitting, *(axis - len(shape) for axis in fitting)]:
            raise InputError(f"data.axis={chosen} of the shape {shape} is not {length} long")
        return chosen
    if not fitting:
        raise InputError(f"no axis of the shape {shape} is {length} long. Is `lattice` right?")
    if len(fitting) > 1:
        raise InputError(
            f"axes {fitting} of the shape {shape} are all {length} long. Set data.axis"
        )
    return fitting[0]


def _field(array: np.ndarray, layout: FileLayout) -> np.ndarray:
    moved = np.moveaxis(array, _population_axis(array.shape, layout.q, layout.axis), -1)
    return np.require(moved, np.float64, ["C", "W", "E"])
