"""Runs of velocity snapshots in NumPy, HDF5 and MATLAB files, read one snapshot at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lbmlearn.data.readers import paths
from lbmlearn.data.readers.stores import Store, opened
from lbmlearn.errors import InputError, blaming
from lbmlearn.memory import require_memory

_COPIES = 6  # of one snapshot, to check it and to restrict it


@dataclass(frozen=True)
class Layout:
    """Where a file keeps a velocity of `d` components: in one array, or in one for each."""

    d: int
    keys: Sequence[str]
    axes: str | None = None
    """The axes of an array: `t`, `x`, `y`, `z`, and `c` for the components."""

    def __post_init__(self) -> None:
        if len(self.keys) not in (1, self.d):
            raise InputError(
                f"data.key must name one array, or one for each of {self.d} components"
            )
        if self.axes and sorted(self.axes.replace("t", "", 1)) != sorted(self._snapshot):
            raise InputError(
                f"data.axes={self.axes} must hold each letter of t{self._snapshot} once. "
                "A file with a single snapshot has no t"
            )

    @property
    def space(self) -> str:
        return "xyz"[: self.d]

    @property
    def _snapshot(self) -> str:
        return self.space + "c" * (len(self.keys) == 1)

    def axes_of(self, shape: tuple[int, ...]) -> str:
        """Those of an array of this shape, which must fit them."""
        axes = self.axes or "t" * (len(shape) > len(self._snapshot)) + self._snapshot
        if len(axes) == len(shape) and ("c" not in axes or shape[axes.index("c")] == self.d):
            return axes
        cure = "data.axes gives another order, and data.key=[ux,uy] an array for each component"
        if self.d in shape and len(shape) - self.d in (1, 2):
            letters = list("t" * (len(shape) - self.d - 1) + self.space)
            letters.insert(shape.index(self.d), "c")
            cure = f"If the components lie on axis {letters.index('c')}, set data.axes="
            cure += "".join(letters)
        elif shape and shape[-1] == 5 - self.d:
            cure = (
                "A flow in 2D needs lattice=d2q9, and one in 3D d3q27, as in experiment=stencil_3d"
            )
        expected = ", ".join(str(self.d) if axis == "c" else axis for axis in axes)
        raise InputError(f"its shape {shape} is not ({expected}). {cure}")


@dataclass(frozen=True)
class Run:
    """The snapshots of one file, or of the files of one folder."""

    files: Sequence[Path]
    layout: Layout

    @property
    def name(self) -> Path:
        return self.files[0].parent if self.files[1:] else self.files[0]

    def __iter__(self) -> Iterator[tuple[str, np.ndarray]]:
        """Where each snapshot lies, and its velocity `(*shape, d)` in float64."""
        for file in self.files:
            with blaming(file), opened(file) as store:
                arrays, axes, shape = _arrays(store, self.layout)
                for time in range(shape[axes.index("t")] if "t" in axes else 1):
                    place = (
                        f"{file}, snapshot {time} (counted from 0)" if "t" in axes else str(file)
                    )
                    yield place, _snapshot(arrays, axes, time, self.layout)


def find_runs(path: Path, layout: Layout, masks: Sequence[Path] = ()) -> list[Run]:
    """A file with a time axis is a run, and so are the files without one in a folder."""
    files = find_arrays("path", path)
    beside = {mask.resolve() for mask in masks}
    runs: dict[Path, list[Path]] = {}
    for file in [file for file in files if file.resolve() not in beside] or files:
        with blaming(file), opened(file) as store:
            _, axes, _ = _arrays(store, layout)
        runs.setdefault(file if "t" in axes else file.parent, []).append(file)
    return [Run(files, layout) for files in runs.values()]


def find_arrays(key: str, path: Path) -> list[Path]:
    """The array files of a folder or a pattern, or the file itself."""
    if files := [file for file in paths.find(path) if file.suffix.lower() in paths.ARRAYS]:
        return files
    raise InputError(
        f"data.{key}={path} is no file, folder or pattern of arrays: {', '.join(paths.ARRAYS)}"
    )


def read_solid(path: Path, key: str, layout: Layout) -> np.ndarray:
    """Where a mask is not zero. Its axes lie in the order of those of the snapshots."""
    with opened(path) as store:
        mask = store.read(key, "data.mask_key", alone=True)
    order = [axis for axis in layout.axes or layout.space if axis in layout.space]
    if mask.ndim != layout.d:
        raise InputError(f"its shape {mask.shape} is not ({', '.join(order)})")
    return (mask != 0).transpose([order.index(axis) for axis in layout.space])


def _arrays(store: Store, layout: Layout) -> tuple[list[Any], str, tuple[int, ...]]:
    """A file's arrays, still unread, with their axes and their shape as they are stored."""
    arrays = [store.find(key, "data.key", alone=len(layout.keys) == 1) for key in layout.keys]
    shape, way = arrays[0].shape, -1 if store.reversed_axes else 1
    if any(array.shape != shape for array in arrays):
        raise InputError(f"its components have the shapes {[x.shape[::way] for x in arrays]}")
    return arrays, layout.axes_of(shape[::way])[::way], shape


def _snapshot(arrays: list[Any], axes: str, time: int, layout: Layout) -> np.ndarray:
    index = tuple(time if axis == "t" else slice(None) for axis in axes)
    sizes = [size for axis, size in zip(axes, arrays[0].shape, strict=True) if axis != "t"]
    require_memory(_COPIES * len(arrays) * np.prod(sizes, dtype=float), f"a snapshot of {sizes}")
    u = np.stack([array[index] for array in arrays], -1, dtype=np.float64)
    stored = axes.replace("t", "") + "c"
    if "c" in axes:
        u = u[..., 0]
    return np.ascontiguousarray(u.transpose([stored.index(axis) for axis in layout.space + "c"]))
