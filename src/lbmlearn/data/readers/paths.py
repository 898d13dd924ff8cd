"""The files that a path names, and which of them go together."""

import glob
import os
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from lbmlearn.errors import InputError

HDF5 = (".h5", ".hdf5", ".hdf")
MATLAB = (".mat",)
ARRAYS = (".npz", ".npy", *HDF5, *MATLAB)
TEXT = (".csv", ".tsv", ".txt", ".dat")
RAW = (".bin", ".raw")
SUFFIXES = ARRAYS + TEXT + RAW
NETCDF, ZARR, VTK, SERIES = (".nc", ".nc4", ".cdf"), (".zarr",), (".vti", ".vtr", ".vtk"), ".pvd"
FIELDS = (*ARRAYS, *NETCDF, *ZARR, SERIES, *VTK)
"""The formats of velocity snapshots."""
NUMBER = r"\d+(?:\.\d+)?(?:[eE][-+]\d+)?"


def find(path: Path) -> list[Path]:
    """A file itself, a folder's files of a known format, or a pattern's matches; or none."""
    if _is_file(path):
        return [path]
    if path.is_dir():
        shown = [file for file in path.iterdir() if file.name[0] != "."]
        kinds = (SUFFIXES, NETCDF + ZARR, (SERIES,), VTK)  # the first that the folder has
        found = next(filter(None, ([f for f in shown if f.suffix.lower() in x] for x in kinds)), [])
        # A raw file may hold anything, so among others it counts only if its name says a side.
        sides = {*side_of(found, "pre"), *side_of(found, "post")} if found else set()
        found = [f for f in found if f.suffix.lower() not in RAW or f in sides] or found
    else:
        found = [Path(name) for name in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    return sorted(filter(_is_file, found), key=lambda file: (_words(file), file))


def by_numbers(name: str) -> list[str | float]:
    """A key that sorts names by the values of their numbers: 0.25 before 0.5, and 9 before 10."""
    parts = re.split(f"({NUMBER})", name)
    return [float(part) if n % 2 else part for n, part in enumerate(parts)]


def side_of(files: Sequence[Path], side: str) -> list[Path]:
    """The files whose names say `pre`, as `f_pre_1`, `fpre1` and `fPre` do; or `post`."""
    word = re.compile(r"(?<![a-z])(?:f|pdfs?)?(pre|post)(?:coll[a-z]*)?(?![a-z])")
    shared = len(os.path.commonpath([file.parent for file in files]))
    return [file for file in files if set(word.findall(str(file)[shared:].lower())) == {side}]


def partners(files: Sequence[Path], others: Sequence[Path]) -> list[Path]:
    """For each of `files`, the one of `others` with the same step in its name."""
    if 1 in (len(files), len(others)) and len(files) != len(others):
        raise InputError(f"{len(files)} and {len(others)} files cannot be paired one to one")
    ours, theirs = _by_step(files), _by_step(others)
    lone = [file for step, file in (ours | theirs).items() if (step in ours) != (step in theirs)]
    if lone:
        more = f", nor have {len(lone) - 1} more" if lone[1:] else ""
        raise InputError(f"{lone[0]} has no partner with the same step in its name{more}")
    return [theirs[step] for step in ours]


def _is_file(path: Path) -> bool:
    """Whether the path is a file, or a Zarr store, which is a folder that counts as one."""
    return path.is_file() or (path.suffix.lower() in ZARR and path.is_dir())


def _by_step(files: Sequence[Path]) -> dict[tuple[str, ...], Path]:
    """The files by their step: the words and numbers in which a name differs from the others."""
    places = zip_longest(*map(_words, files), fillvalue="")
    varying = [place for place in places if len(set(place)) > 1]
    steps: dict[tuple[str, ...], Path] = {}
    for i, file in enumerate(files):
        if (twin := steps.setdefault(tuple(place[i] for place in varying), file)) != file:
            raise InputError(f"{twin} and {file} are named for the same step")
    return steps


def _words(file: Path) -> list[str]:
    """Numbers are padded alike, so that step 10 comes after step 9, and 09 is 9."""
    words = re.findall(r"\d+|[^\W\d_]+", str(file.with_suffix("")))
    return [word.zfill(20) if word.isdecimal() else word for word in words]
