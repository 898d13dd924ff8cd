"""The keys that name files, and the digests by which those files count in a run's identity."""

import functools
import hashlib
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from lbmlearn.runs.folder import CHECKPOINT, OPERATOR
from lbmlearn.runs.identity import leaves

_PRETRAINED = Path(__file__).parents[1] / "operators" / "pretrained"
# What is read from the folder that such a key names.
_FROM_A_RUN = {
    "operator": f"**/{OPERATOR}",
    "init": OPERATOR,
    "resume": CHECKPOINT,
    "start": "populations.npz",
}
_OPTION = r"(data|flow|rollouts|cases)\.([\w.]+\.)?"
_DATA_KEY = re.compile(rf"{_OPTION}(\w+_)?(path|file|mask)")  # a plugin's too
PATH_KEY = re.compile(
    "|".join([*_FROM_A_RUN, "out", "sweep", "cache", rf"{_OPTION}(path|post_path|mask|cache)"])
)


def digests(config: Mapping[str, Any]) -> dict[str, str]:
    """The SHA-256 of each input file, by its key. One that is missing is left to its reader to
    report."""
    found = {}
    for key, value in leaves(config):
        if isinstance(value, str) and not (key == "resume" and _inside(value, config["out"])):
            with suppress(OSError):
                if files := _files(key, Path(value).expanduser()):
                    found[key] = _digest_of_all(files)
    return found


def relocated(key: str, value: Any, origin: Path) -> Any:
    """The value of a key as seen from `origin`, for a job that runs in another folder."""
    if not (isinstance(value, str) and (PATH_KEY.fullmatch(key) or _DATA_KEY.fullmatch(key))):
        return value
    path = origin / Path(value).expanduser()
    return value if _pretrained(key, value) and not path.is_file() else str(path)


def _files(key: str, path: Path) -> list[Path]:
    if key in _FROM_A_RUN:
        if path.is_file():
            return [path]
        return _pretrained(key, str(path)) or sorted(path.glob(_FROM_A_RUN[key]))
    if _DATA_KEY.fullmatch(key):
        from lbmlearn.data.readers.paths import find  # NumPy, which most configs do not need

        within = (sorted(x.rglob("*")) if x.is_dir() else [x] for x in find(path))  # as in Zarr
        return [file for files in within for file in files if file.is_file()]
    return []


def _pretrained(key: str, name: str) -> list[Path]:
    return [
        file for file in _PRETRAINED.iterdir() if key in ("operator", "init") and file.stem == name
    ]


def _inside(path: str, folder: object) -> bool:
    """A run that resumes from its own folder rewrites that checkpoint."""
    return folder is not None and Path(path).resolve().is_relative_to(Path(str(folder)).resolve())


def _digest_of_all(files: list[Path]) -> str:
    """The digest of several files and of their names, which decide which go together."""
    each = [
        _digest(file.resolve(), file.stat().st_ctime_ns, file.stat().st_mtime_ns) for file in files
    ]
    if len(files) == 1:
        return each[0]
    listing = [(file.name, digest) for file, digest in zip(files, each, strict=True)]
    return hashlib.sha256(repr(listing).encode()).hexdigest()


@functools.cache
def _digest(path: Path, *_changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
