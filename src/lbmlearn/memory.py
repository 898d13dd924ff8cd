"""Refuse work that cannot fit in memory before any of it is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from lbmlearn.errors import InputError

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, the file that holds the limit in versions 2 and 1 of cgroups.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def require_memory(values: float, what: str) -> None:
    """Raise an `InputError` that blames `what` unless `values` float64 numbers fit."""
    available = min([psutil.virtual_memory().available, *_cgroup_limits()])
    if 8 * values > available:
        raise InputError(
            f"{what} needs about {8 * values / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB are available"
        )


def _cgroup_limits() -> Iterator[int]:
    """The memory limits of this process's cgroup and all above it, since Slurm limits the job."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []:
        _, controller, name = line.split(":", 2)
        if controller in _LIMIT_FILES:
            own = Path(name.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int(
                        (_CGROUPS / controller / group / _LIMIT_FILES[controller]).read_text()
                    )
