"""Pairs in NumPy and HDF5 files, as flat lists or whole fields."""

import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lbmlearn.data.readers import Layout, Table
from lbmlearn.errors import InputError, import_extra
from lbmlearn.memory import require_memory

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
SUFFIXES = (".npz", ".npy", *HDF5_SUFFIXES)
_COPIES = 5  # of one array: pre and post, their split copies, and one conversion


def read_arrays(path: Path, layout: Layout) -> Table:
    with _opened(path) as first, _opened(layout.post_path or path) as second:
        if isinstance(first, np.ndarray) and layout.post_path is None:
            pre, post = _halves(first, layout)
        else:
            pre = _entry(first, layout.pre_key, "data.pre_key")
            post = _entry(second, layout.post_key, "data.post_key")
        if pre.shape != post.shape:
            raise InputError(f"pre has shape {pre.shape} and post has shape {post.shape}")
        return Table(_rows(pre, layout), _rows(post, layout))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """An array or a mapping of them. What fails while it is open is blamed on the file."""
    try:
        if path.suffix.lower() in HDF5_SUFFIXES:
            with import_extra("h5py", "hdf5").File(path, "r") as file:
                yield file
        elif zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as archive:
                require_memory(
                    _COPIES * max((i.file_size for i in archive.zip.infolist()), default=0) / 8,
                    "the file",
                )
                yield archive
        else:
            yield np.lib.format.open_memmap(path, mode="r")
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if "object" in str(error).lower():
            raise InputError("it holds pickled Python objects, which are never loaded") from None
        raise InputError(f"it is cut off, damaged or not a {path.suffix} file ({error})") from None


def _entry(stored: np.ndarray | Mapping[str, Any], key: str, option: str) -> Any:
    if isinstance(stored, np.ndarray):
        return stored
    if key not in stored or not hasattr(array := stored[key], "shape"):
        raise InputError(f"it has no array {key!r}. Set {option} to one of {list(stored)}")
    return array


def _halves(array: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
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


def _rows(array: Any, layout: Layout) -> np.ndarray:
    if array.dtype.kind not in "fiu":
        raise InputError(f"its arrays hold {array.dtype}, not real numbers")
    axis = _population_axis(array.shape, layout.q, layout.axis)
    require_memory(_COPIES * math.prod(array.shape), f"an array of shape {array.shape}")
    moved = np.moveaxis(np.asarray(array), axis, -1)
    return np.require(moved, np.float64, ["C", "W", "E"]).reshape(-1, layout.q)
