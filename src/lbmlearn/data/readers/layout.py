"""Which arrays of a file hold the velocity, how their axes lie, and what the file says of them."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lbmlearn.data.readers import paths
from lbmlearn.data.readers.stores import Store, dimensions, values
from lbmlearn.errors import InputError

Face = Literal["lower", "upper"]
"""On a staggered grid, the face of its cell at which each component lies."""

USUAL = "u"
"""The key that stands for any of the usual names of a velocity."""
_COMPONENTS = ("u v w", "ux uy uz", "vx vy vz", "velocityx velocityy velocityz")
_VELOCITIES, _VORTICITIES = ("u", "velocity", "vel"), ("vorticity", "omega", "vort")
_TIMES = ("time", "times", "t", "tcoordinate", "simtime")
_BESIDE = 100  # so many arrays of a group are searched for the time of a single snapshot
_UNEVEN = 0.01  # of the spacing


@dataclass(frozen=True)
class Geometry:
    """What a file says of its grid. Each is None where it says nothing."""

    spacing: float | None = None
    origin: tuple[float, ...] | None = None
    """The place of the first cell's centre."""
    staggered: Face | None = None
    descending: tuple[int, ...] = ()
    """The axes whose coordinate falls."""


@dataclass(frozen=True)
class Layout:
    """Where a file keeps a velocity of `d` components: in one array, or in one for each."""

    d: int
    keys: Sequence[str] = (USUAL,)
    axes: str | None = None
    """The axes of an array: `r` for runs, `t`, `x`, `y`, `z`, and `c` for the components."""
    vorticity: bool = False
    """Whether its one array is the vorticity, whatever its name."""

    def __post_init__(self) -> None:
        if len(self.keys) not in (1, self.d):
            raise InputError(
                f"data.key must name one array, or one for each of {self.d} components"
            )
        letters = (self.axes or self.space).replace("r", "", 1).replace("t", "", 1)
        if sorted(letters.replace("c", "", 1)) != sorted(self.space):
            raise InputError(self._wrong_axes("c"))

    @property
    def space(self) -> str:
        return "xyz"[: self.d]

    def select(self, store: Store) -> list[tuple[str, ...]]:
        """The names of the arrays that make up a field: once, or else for each time or run."""
        if list(self.keys) == [USUAL]:
            for keys in self._usual_keys(store):
                if all(found := [_members(store, key) for key in keys]):
                    return _together(found)
            if len(families := {_stem(name): name for name in _fields_of(store)}) == 1:
                return _together([_members(store, *families) or _fields_of(store)])
        found = [_members(store, key) for key in self.keys]
        only = store.names() if len(self.keys) == len(store.names()) == 1 else []
        return _together([x or only or [key] for x, key in zip(found, self.keys, strict=True)])

    def is_vorticity(self, names: Sequence[str]) -> bool:
        return len(names) == 1 and (self.vorticity or _stem(names[0]) in _VORTICITIES)

    def axes_of(self, store: Store, names: Sequence[str]) -> str:
        """The axes of these arrays as they are stored. A `-` is one of length 1 that has no use."""
        array, way = store.find(names[0], "data.key"), -1 if store.reversed_axes else 1
        vector = "c" * (len(names) == 1 and not self.is_vorticity(names))
        shape, named = array.shape[::way], _named_axes(array, self.space)
        if self.axes and ("c" in self.axes) != bool(vector):
            raise InputError(self._wrong_axes(vector))
        leading = max(0, len(shape) - self.d - len(vector))
        axes = self.axes or named or "rt"[max(0, 2 - leading) :] + self.space + vector
        fits = shape[axes.index("c")] == self.d if "c" in axes[: len(shape)] else not vector
        if len(axes) == len(shape) and fits:
            return axes[::way]
        expected = ", ".join(str(self.d) if axis == "c" else axis for axis in axes)
        raise InputError(f"its shape {shape} is not ({expected}). {self._cure(shape)}")

    def geometry(self, store: Store, names: Sequence[str], axes: str) -> Geometry:
        arrays = [store.find(name, "data.key") for name in names]
        if self.d != len(arrays):
            arrays = arrays[:1] * self.d
        lines = [[_coordinate(store, x, axes, axis) for axis in self.space] for x in arrays]
        centres = [lines[axis - 1][axis] for axis in range(self.d)]  # no component's own faces
        staggered = self._staggered(arrays, axes, lines[0][0], centres[0])
        known = [line for line in centres if line is not None]
        if len(known) < self.d:
            return Geometry(staggered=staggered)
        steps = np.array([(line[-1] - line[0]) / (len(line) - 1) for line in known])
        gaps = np.concatenate([abs(np.diff(line)) for line in known])
        if abs(gaps / abs(steps[0]) - 1).max() > _UNEVEN:
            raise InputError(
                f"its cells are from {gaps.min():.4g} to {gaps.max():.4g} wide. Resample the "
                "snapshots to one spacing along every axis"
            )
        origin, descending = (float(line.min()) for line in known), np.flatnonzero(steps < 0)
        return Geometry(float(abs(steps[0])), tuple(origin), staggered, tuple(descending.tolist()))

    def _staggered(
        self, arrays: Sequence[Any], axes: str, faces: np.ndarray | None, centres: np.ndarray | None
    ) -> Face | None:
        """The face on which the components lie, as the shapes, `offset` or coordinates tell."""
        shapes = np.array([[x.shape[axes.index(axis)] for axis in self.space] for x in arrays])
        if (extra := shapes - shapes.min(0)).any():
            if (extra != np.diag(np.diag(extra))).any() or extra.max() > 1:
                raise InputError(f"its components have the shapes {[x.shape for x in arrays]}")
            return "lower"
        offset = np.ravel(getattr(arrays[0], "attrs", {}).get("offset", ()))
        shift = offset[0] - offset[1] if len(offset) == self.d else 0
        if not shift and faces is not None and centres is not None:
            shift = (faces[0] - centres[0]) / abs(centres[1] - centres[0])
        return None if abs(shift) < 0.25 else "upper" if shift > 0 else "lower"

    def _usual_keys(self, store: Store) -> list[list[str]]:
        components = [names.split()[: self.d] for names in _COMPONENTS]
        whole = [[name] for name in (*_VELOCITIES, *_VORTICITIES)]
        has_u = USUAL in store.names()
        is_whole = has_u and self.d in store.find(USUAL, "data.key").shape[-1:]
        if self.vorticity:
            return whole[len(_VELOCITIES) :]
        return whole + components if is_whole or "c" in (self.axes or "") else components + whole

    def _wrong_axes(self, vector: str) -> str:
        return (
            f"data.axes={self.axes} must hold each letter of t{self.space}{vector} once. A file "
            "with a single snapshot has no t, and one with several runs has an r too"
        )

    def _cure(self, shape: tuple[int, ...]) -> str:
        if self.d in shape and len(shape) - self.d in (1, 2, 3):
            letters = list("rt"[self.d + 3 - len(shape) :] + self.space)
            letters.insert(at := len(shape) - 1 - shape[::-1].index(self.d), "c")
            return f"If the components lie on axis {at}, set data.axes={''.join(letters)}"
        if shape and shape[-1] == 5 - self.d:
            return (
                "A flow in 2D needs lattice=d2q9, and one in 3D d3q27, as in experiment=stencil_3d"
            )
        return (
            "data.axes gives another order, data.key=[ux,uy] an array for each component, and "
            "data.vorticity=true reads the vorticity of a periodic square"
        )


def times_of(store: Store, name: str, axes: str, run: int) -> np.ndarray | None:
    """The time of each snapshot of a run in the array `name`, if the file has them."""
    array, group = store.find(name, "data.key"), name.rpartition("/")[0]
    count = array.shape[axes.index("t")] if "t" in axes else 1
    for owner in (array, getattr(array, "parent", None)) if count == 1 else ():
        for key, stated in getattr(owner, "attrs", {}).items():
            if _plain(key) in _TIMES and np.asarray(stated).dtype.kind in "fiu":
                return np.ravel(stated)[:1].astype(float)
    own = dimensions(array)[axes.index("t")] if "t" in axes and dimensions(array) else ""
    nearby = store.names() if count > 1 else store.groups[group][:_BESIDE]
    clocks = [x for x in nearby if _last(x) == own or _plain(_last(x)) in _TIMES]
    beside = [x for x in clocks if x.rpartition("/")[0] == group]
    for clock in beside or (clocks if len(clocks) == 1 else ()):
        shape = [size for size in getattr(store.root.get(clock), "shape", [0]) if size != 1] or [1]
        if len(shape) <= 2 and shape[-1] - count in (0, count > 1):  # PDEBench has one more
            times = values(store.find(clock, "data.key")).reshape(-1, shape[-1])
            return times[min(run, len(times) - 1), :count].astype(float)
    return None


def _members(store: Store, key: str) -> list[str]:
    """The array `key`, or else the numbered ones that match it as a pattern, group or name."""
    names, key = store.names(), key.strip("/")
    if key in names:
        return [key]
    found = fnmatch.filter(names, key) or [x for x in names if x.rpartition("/")[0] == key]
    found = found or [name for name in names if _stem(name) == _plain(key)]
    is_one_family = len({re.sub(paths.NUMBER, "#", name) for name in found}) == 1
    return sorted(found, key=paths.by_numbers) if is_one_family else []


def _together(members: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    if len(set(map(len, members))) > 1:
        raise InputError(f"its components have {' and '.join(str(len(x)) for x in members)} arrays")
    return list(zip(*members, strict=True))


def _fields_of(store: Store) -> list[str]:
    """The names of a store's arrays, but for the coordinates."""
    coordinates = (*_TIMES, *"xyz", *(axis + "coordinate" for axis in "xyz"))
    names = (name for name in store.names() if _plain(_last(name)) not in coordinates)
    return sorted(names, key=paths.by_numbers)


def _named_axes(array: Any, space: str) -> str:
    """An array's axes as letters, or empty unless its names tell every axis of space. An unknown
    one holds components or runs."""
    axes = ""
    for name, size in zip(dimensions(array), array.shape, strict=False):
        if _plain(name) in _TIMES:
            axes += "t"
        elif found := re.fullmatch(r"n?([xyz])(_.*|[cfghuvw]|face|coordinate)?", name.lower()):
            axes += "-" if size == 1 else found[1]
        elif re.search(r"run|sample|member|traj|batch|seed", name.lower()):
            axes += "r"
        else:
            axes += "-" if size == 1 else "c" if size <= 3 else "r"
    letters = axes.replace("-", "")
    return axes if set(space) <= set(axes) and len(set(letters)) == len(letters) else ""


def _coordinate(store: Store, array: Any, axes: str, axis: str) -> np.ndarray | None:
    own = dimensions(array)[axes.index(axis)] if dimensions(array) else axis
    for name in store.names():
        if _last(name) == own or _plain(_last(name)) == own + "coordinate":
            line = values(store.find(name, "data.key")).squeeze()
            if line.shape == (array.shape[axes.index(axis)],):
                return line.astype(float)
    return None


def _stem(name: str) -> str:
    """The last word of an array's name that is more than a number."""
    words = (_plain(re.sub(paths.NUMBER, "", part)) for part in reversed(name.split("/")))
    return next(filter(None, words), "")


def _last(name: str) -> str:
    return name.rpartition("/")[2]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
