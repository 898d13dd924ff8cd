"""The files that a path names, and which of them go together."""

import glob
import re
from pathlib import Path

NUMPY = (".npz", ".npy")
HDF5 = (".h5", ".hdf5", ".hdf")
MATLAB = (".mat",)
TEXT = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = NUMPY + HDF5 + MATLAB + TEXT


def find(path: Path) -> list[Path]:
    """A file itself, a folder's files of a known format, or a pattern's matches; or none."""
    if path.is_file():
        return [path]
    if path.is_dir():
        found = [f for f in path.iterdir() if f.suffix.lower() in SUFFIXES and f.name[0] != "."]
    else:
        found = [Path(name) for name in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    return sorted(filter(Path.is_file, found), key=lambda file: (_words(str(file)), file))


def _words(name: str) -> list[str | int]:
    """Text and numbers in turn, so that step 10 comes after step 9."""
    return [int(word) if i % 2 else word for i, word in enumerate(re.split(r"(\d+)", name))]
