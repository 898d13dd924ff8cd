"""Refuse work that cannot fit in memory before any of it is allocated."""

from pathlib import Path

import psutil

from lbmlearn.errors import InputError

_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require_memory(values: float, what: str) -> None:
    """Raise an `InputError` that blames `what` unless `values` float64 numbers fit."""
    available = psutil.virtual_memory().available
    if _CGROUP_LIMIT.is_file() and (limit := _CGROUP_LIMIT.read_text().strip()).isdigit():
        available = min(available, int(limit))
    if 8 * values > available:
        raise InputError(
            f"{what} needs about {8 * values / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB are available"
        )
