"""Named arrays in the formats that users have, behind one interface."""

import importlib
import math
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from lbmlearn.data.readers import paths
from lbmlearn.data.readers.labelled import vtk_arrays, xarray_variables
from lbmlearn.errors import InputError, import_extra
from lbmlearn.memory import require_memory

UNNAMED = "array"
"""The name of the one array in an `.npy` file."""

_COPIES = 5  # of one array: pre and post, their split copies, and one conversion
_SHOWN, _DEEPEST = 20, 8  # names in a message, and groups within groups: links can make a loop
_HDF5_MARK, _MATLAB_HEADER = b"\x89HDF", 512
_DAMAGE = (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Store:
    root: Any
    """The arrays by `group/name`, or in groups or structs of them."""
    listed: Sequence[str]
    reversed_axes: bool = False
    """MATLAB writes its column-major arrays to HDF5 so."""

    def names(self) -> list[str]:
        return [name for name in self.listed if not name.startswith(("#", "__"))]

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The names of the arrays in each group."""
        found = defaultdict(list)
        for name in self.names():
            found[name.rpartition("/")[0]].append(name)
        return found

    def read(self, key: str, option: str, alone: bool = False) -> np.ndarray:
        """The array at `group/name`. With `alone`, a file's only array may have any name."""
        found = self.find(key, option, alone)
        require_memory(_COPIES * math.prod(found.shape), f"an array of shape {found.shape}")
        return values(found).T if self.reversed_axes else values(found)

    def find(self, key: str, option: str, alone: bool = False) -> Any:
        """The array under `key` as it is stored, still on the disk where the format allows."""
        if alone and len(self.names()) == 1 and "/" not in key:
            (key,) = self.names()
        found: Any = self.root.get(key.strip("/")) if key.strip("/") else None
        if getattr(found, "shape", None) is None:
            raise InputError(
                f"it has no array {key!r}. Set {option} to one of {self.names()[:_SHOWN]}"
                + (option == "data.key") * ", or to a pattern such as step_*/u"
            )
        if found.dtype.kind not in "fiub" or issparse(found):
            raise InputError(f"{key!r} is no dense array of real numbers: it holds {found.dtype}")
        _require_filters(found)
        return found


class _Mapped:
    """An `.npy` file's array. Each part is mapped anew, so that none stays in memory after use."""

    def __init__(self, path: Path) -> None:
        self._map = partial(np.lib.format.open_memmap, path, mode="r")
        whole = self._map()
        self.shape, self.dtype = whole.shape, whole.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.asarray(self._map()[index])


def values(array: Any, index: Any = ()) -> np.ndarray:
    """A part of an array, unpacked as NetCDF's conventions ask if no library has done that."""
    attributes, part = getattr(array, "attrs", {}), np.asarray(array[index])
    if "scale_factor" in attributes or "add_offset" in attributes:
        factor, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        return part * np.ravel(factor)[0] + np.ravel(offset)[0]
    return part


def dimensions(array: Any) -> tuple[str, ...]:
    """The names of an array's axes, from xarray or from HDF5's labels or scales, or else none."""
    names = tuple(x if isinstance(x, str) else _name_of(x) for x in getattr(array, "dims", ()))
    return names if any(names) else ()


@contextmanager
def opened(path: Path) -> Iterator[Store]:
    """What fails while the file is open is blamed on the file."""
    suffix = path.suffix.lower()
    try:
        if suffix in paths.HDF5 or (suffix in paths.MATLAB and _is_hdf5(path)):
            with import_extra("h5py", "hdf5").File(path, "r") as file:
                yield Store(file, list(_flattened(file)), reversed_axes=suffix in paths.MATLAB)
        elif suffix in paths.NETCDF + paths.ZARR:
            with xarray_variables(path) as variables:
                yield Store(variables, list(variables))
        elif suffix in paths.MATLAB + paths.VTK:
            arrays = vtk_arrays(path) if suffix in paths.VTK else _flattened(_matlab_5(path))
            yield Store(arrays, list(arrays))
        elif zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as archive:
                largest = max((item.file_size for item in archive.zip.infolist()), default=0)
                require_memory(_COPIES * largest / 8, "the file")
                yield Store(archive, archive.files)
        else:
            yield Store({UNNAMED: _Mapped(path)}, [UNNAMED])
    except (InputError, PermissionError):
        raise
    except _DAMAGE as error:
        if str(error).startswith("Object arrays") or "Python objects" in str(error):
            raise InputError("it holds pickled Python objects, which are never loaded") from None
        raise InputError(f"it is cut off, damaged or not a {path.suffix} file ({error})") from None


def _name_of(axis: Any) -> str:
    """The label of an HDF5 dataset's axis, or else the name of its first scale."""
    return axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")


def _flattened(group: Mapping[str, Any], depth: int = _DEEPEST) -> dict[str, Any]:
    """The arrays in a group or a struct and in those within it, by `group/name`."""
    found = {}
    for name, member in group.items():
        if not isinstance(member, Mapping):
            found[name] = member
        elif depth:
            found |= {f"{name}/{key}": x for key, x in _flattened(member, depth - 1).items()}
    return found


def _require_filters(array: Any) -> None:
    """Refuse an HDF5 dataset whose compression this installation lacks."""
    if not hasattr(getattr(array, "id", None), "get_create_plist"):
        return
    plist, is_there = array.id.get_create_plist(), import_extra("h5py", "hdf5").h5z.filter_avail
    for code, _, _, name in map(plist.get_filter, range(plist.get_nfilters())):
        if not is_there(code):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")  # which registers its filters
        if not is_there(code):
            raise InputError(
                f"{array.name} is compressed by the HDF5 plugin {name.decode() or code}, which is "
                "not installed. The usual ones come with: pip install hdf5plugin"
            )


def _is_hdf5(path: Path) -> bool:
    """Whether a MATLAB file holds HDF5 after its header, as it does from v7.3 on."""
    with path.open("rb") as file:
        return file.read(_MATLAB_HEADER + len(_HDF5_MARK)).endswith(_HDF5_MARK)


def _matlab_5(path: Path) -> dict[str, Any]:
    matlab = import_extra("scipy.io", "matlab").matlab
    try:
        sizes = [math.prod(shape) for _, shape, _ in matlab.whosmat(path)]
        require_memory(sum(sizes), "the file")
        return matlab.loadmat(path, simplify_cells=True)
    except InputError:
        raise
    except (matlab.MatReadError, ValueError, TypeError, IndexError) as error:
        raise ValueError(f"{error}; in MATLAB or Octave, save it with -v7") from None
