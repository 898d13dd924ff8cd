"""Named arrays in NumPy, HDF5 and MATLAB files, behind one interface."""

import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lbmlearn.data.readers import paths
from lbmlearn.errors import InputError, import_extra
from lbmlearn.memory import require_memory

UNNAMED = "array"
"""The name of the one array in an `.npy` file."""

_COPIES = 5  # of one array: pre and post, their split copies, and one conversion
_HDF5_MARK, _MATLAB_HEADER = b"\x89HDF", 512
_DAMAGE = (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Store:
    root: Mapping[str, Any]
    """Arrays, and groups or structs of them."""
    reversed_axes: bool = False
    """MATLAB writes its column-major arrays to HDF5 so."""

    def names(self) -> list[str]:
        return [name for name in self.root if not name.startswith(("#", "__"))]

    def read(self, key: str, option: str, alone: bool = False) -> np.ndarray:
        """The array at `group/name`. With `alone`, a file's only array may have any name."""
        found = self.find(key, option, alone)
        require_memory(_COPIES * math.prod(found.shape), f"an array of shape {found.shape}")
        return np.asarray(found).T if self.reversed_axes else np.asarray(found)

    def find(self, key: str, option: str, alone: bool = False) -> Any:
        """The same as it is stored, and still on the disk where the format allows that."""
        names = self.names()
        if alone and len(names) == 1 and "/" not in key:
            key = names[0]
        found: Any = self.root
        for name in key.strip("/").split("/"):
            found = found.get(name) if isinstance(found, Mapping) else None
        if getattr(found, "shape", None) is None:
            raise InputError(
                f"it has no array {key!r}. Set {option} to one of {names}, "
                "or to group/name in a group or a struct"
            )
        if found.dtype.kind not in "fiub" or not hasattr(found, "__array__"):
            raise InputError(f"{key!r} is no dense array of real numbers: it holds {found.dtype}")
        return found


@contextmanager
def opened(path: Path) -> Iterator[Store]:
    """What fails while the file is open is blamed on the file."""
    suffix = path.suffix.lower()
    try:
        if suffix in paths.HDF5 or (suffix in paths.MATLAB and _is_hdf5(path)):
            with import_extra("h5py", "hdf5").File(path, "r") as file:
                yield Store(file, reversed_axes=suffix in paths.MATLAB)
        elif suffix in paths.MATLAB:
            yield Store(_matlab_5(path))
        elif zipfile.is_zipfile(path):
            with np.load(path, allow_pickle=False) as archive:
                largest = max((item.file_size for item in archive.zip.infolist()), default=0)
                require_memory(_COPIES * largest / 8, "the file")
                yield Store(archive)
        else:
            yield Store({UNNAMED: np.lib.format.open_memmap(path, mode="r")})
    except (InputError, PermissionError):
        raise
    except _DAMAGE as error:
        if str(error).startswith("Object arrays") or "Python objects" in str(error):
            raise InputError("it holds pickled Python objects, which are never loaded") from None
        raise InputError(f"it is cut off, damaged or not a {path.suffix} file ({error})") from None


def _is_hdf5(path: Path) -> bool:
    """As a MATLAB file is from v7.3 on, after its header."""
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
