"""Take a folder for one run, without overwriting another's results."""

import errno
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, SoftFileLock, Timeout

from lbmlearn.errors import InputError
from lbmlearn.runs.folder import CHECKPOINT, CONFIG, read_json, state
from lbmlearn.runs.identity import continues, differences

_NO_FLOCK = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS)


def holds_finished(folder: Path, config: Mapping[str, Any]) -> bool:
    """Whether `folder` holds this run, finished. Raises `InputError` if it holds another."""
    if not any(folder.glob("[!.]*")):
        return False
    advice = "Choose another folder with out=..."
    if not (stored := read_json(folder / CONFIG)):
        raise InputError(f"{folder} is not empty. {advice}")
    finished, resumable = state(folder) == "finished", (folder / CHECKPOINT).exists()
    if (resumable or not finished) and continues(stored, config, finished):
        return False
    if changes := differences(stored, config):
        if resumable:
            advice += f" or take its own settings with resume={folder}"
        raise InputError(f"{folder} holds a run of another config: {changes}. {advice}")
    return finished


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out. On a mount that has no `flock`, a file's presence is the lock."""
    busy, marker = f"another run is writing to {folder}", folder / ".soft_lock"
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / ".lock", timeout=0))
        except Timeout:
            raise InputError(busy) from None
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            try:
                held.enter_context(SoftFileLock(marker, timeout=0))
            except Timeout:
                raise InputError(f"{busy}. If that run was killed, delete {marker}") from None
        yield
