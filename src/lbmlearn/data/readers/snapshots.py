"""Runs of snapshots in a user's files, put in order of time and read one snapshot at a time."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from lbmlearn.data.readers import paths
from lbmlearn.data.readers.labelled import vtk_series
from lbmlearn.data.readers.layout import Geometry, Layout, times_of
from lbmlearn.data.readers.stores import Store, opened, values
from lbmlearn.errors import InputError, blaming
from lbmlearn.memory import require_memory

log = logging.getLogger(__name__)

_COPIES = 6  # of one snapshot, to check it and to restrict it
_UNEVEN = 0.1  # of the time between two snapshots

Components = list[np.ndarray]
"""A field's components, as float64 arrays with the axes x, y (, z). The vorticity is a list of
one."""


@dataclass(frozen=True)
class Frame:
    """One snapshot: the arrays `names` of a file, at the index `at` of their other `axes`."""

    file: Path
    names: tuple[str, ...]
    axes: str
    is_reversed: bool
    """Whether the user knows those axes in the opposite order, as in MATLAB."""
    at: Mapping[str, int]
    time: float | None
    place: str
    """The snapshot's place in the files, for a message."""


@dataclass(frozen=True)
class Run:
    name: Path
    frames: list[Frame]
    layout: Layout
    geometry: Geometry

    @property
    def interval(self) -> float | None:
        """The time between two snapshots, if the files give it."""
        first, last = self.frames[0].time, self.frames[-1].time
        return None if first is None or last is None else (last - first) / (len(self.frames) - 1)

    def read(self, numbers: slice = slice(None)) -> Iterator[tuple[str, Components]]:
        """The place and the components of each snapshot."""
        for file, in_file in groupby(self.frames[numbers], lambda frame: frame.file):
            with blaming(file), opened(file) as store:
                for names, frames in groupby(in_file, lambda frame: frame.names):
                    arrays = [store.find(name, "data.key") for name in names]
                    for frame in frames:
                        yield frame.place, self.components(arrays, frame.axes, frame.at)

    def components(
        self, arrays: Sequence[np.ndarray], axes: str, at: Mapping[str, int]
    ) -> Components:
        space, parts = self.layout.space, []
        kept = [axis for axis in axes if axis in space + "c"]
        sizes = [size for axis, size in zip(axes, arrays[0].shape, strict=True) if axis in kept]
        require_memory(_COPIES * len(arrays) * math.prod(sizes), f"a snapshot of {sizes}")
        for array in arrays:
            part = values(array, tuple(slice(None) if x in kept else at.get(x, 0) for x in axes))
            part = part.transpose([kept.index(axis) for axis in "c" + space if axis in kept])
            parts += list(part) if "c" in kept else [part]
        return [np.flip(part, self.geometry.descending).astype(np.float64, "C") for part in parts]


def find_runs(path: Path, layout: Layout, others: Sequence[Path] = ()) -> list[Run]:
    """A time axis makes a run. So do the single snapshots of one file, or else of one folder.

    `others` are files beside them that hold no snapshots.
    """
    files, beside = find_arrays("path", path), {other.resolve() for other in others}
    runs: dict[object, Run] = {}
    for listed in [file for file in files if file.resolve() not in beside] or files:
        series = vtk_series(listed) if listed.suffix.lower() == paths.SERIES else {listed: None}
        for file, time in series.items():
            with blaming(file), opened(file) as store:
                for key, name, frames in _frames(store, file, layout):
                    if time is not None:
                        key, name, frames = listed, listed, [replace(frames[0], time=time)]
                    if key not in runs:
                        found = layout.geometry(store, frames[0].names, frames[0].axes)
                        runs[key] = Run(name, [], layout, found)
                    runs[key].frames.extend(frames)
    if not runs:
        raise InputError(f"{path} has no snapshots")
    return [replace(run, frames=_in_order(run)) for run in runs.values()]


def find_arrays(key: str, path: Path) -> list[Path]:
    """The array files of a folder or a pattern, or the file itself."""
    if files := [file for file in paths.find(path) if file.suffix.lower() in paths.FIELDS]:
        return sorted(files, key=lambda file: paths.by_numbers(str(file.with_suffix(""))))
    raise InputError(
        f"data.{key}={path} is no file, folder or pattern of arrays: {', '.join(paths.FIELDS)}"
    )


def read_steady(
    path: Path, keys: Sequence[str], option: str, run: Run, rank: int = 0
) -> Components:
    """A scalar field, or with a `rank` of 1 a vector field, that holds for all of `run`. Its axes
    lie in the order of the snapshots', and it may have one for the runs before them."""
    first, vector = run.frames[0], "c" * (rank and len(keys) == 1)
    axes = "".join(x for x in first.axes[:: -1 if first.is_reversed else 1] if x in "xyz" + vector)
    axes += vector * ("c" not in axes)
    if path.suffix.lower() == paths.SERIES:
        path = next(iter(vtk_series(path)))
    with opened(path) as store:
        arrays = [store.find(key, option, alone=len(keys) == 1) for key in keys]
        way = -1 if store.reversed_axes else 1
        shape = arrays[0].shape[::way]
        axes = "r" * ("r" in first.axes and len(shape) > len(axes)) + axes
        if len(shape) != len(axes) or (vector and shape[axes.index("c")] != run.layout.d):
            raise InputError(f"its shape {shape} is not ({', '.join(axes)})")
        return run.components(arrays, axes[::way], first.at)


def _frames(store: Store, file: Path, layout: Layout) -> Iterator[tuple[object, Path, list[Frame]]]:
    """The frames of a file, with a key and a name of the run that they belong to."""
    selected = layout.select(store)
    for names in selected:
        axes = layout.axes_of(store, names)
        sizes = dict(zip(axes, store.find(names[0], "data.key").shape, strict=True))
        where = f"{file}, {names[0]}" if selected[1:] else str(file)
        for run in range(sizes.get("r", 1)):
            place = where + f", run {run}" * ("r" in axes)
            times = times_of(store, names[0], axes, run)
            frames = [
                Frame(
                    file, names, axes, store.reversed_axes, at={"r": run, "t": n},
                    time=None if times is None else times[n],
                    place=place + f", snapshot {n} (counted from 0)" * ("t" in axes),
                )
                for n in range(sizes.get("t", 1))
            ]  # fmt: skip
            if "t" in axes and frames and (frames[1:] or times is None):
                yield (file, names, run), file, frames
            elif frames:
                owner = file if selected[1:] else file.parent
                yield (owner, run), owner, frames


def _in_order(run: Run) -> list[Frame]:
    """The frames sorted by their times, if they have any. A restart's copy replaces the first."""
    frames = list(run.frames)
    times = np.array([frame.time for frame in frames], dtype=float)
    if not np.isfinite(times).all() or not np.ptp(times):
        return [replace(frame, time=None) for frame in frames]
    order = np.argsort(times)
    gaps = np.diff(times[order])
    is_new = gaps > _UNEVEN * np.ptp(times) / len(times)
    usual = np.median(gaps[is_new])
    ordered = [frames[alike.max()] for alike in np.split(order, 1 + np.flatnonzero(is_new))]
    if repeated := len(frames) - len(ordered):
        log.info("%s has %d times twice, as after a restart: the later count", run.name, repeated)
    gaps = np.diff(np.array([frame.time for frame in ordered], dtype=float))
    for frame, gap in zip(ordered[1:], gaps, strict=True):
        if abs(gap / usual - 1) > _UNEVEN:
            raise InputError(
                f"{frame.place} lies {gap:.4g} after the snapshot before it, and the others "
                f"{usual:.4g}. Snapshots must be evenly spaced: split the run there"
            )
    return ordered
