"""What every Numba kernel of this package shares: its options, its cache and its arrays."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable


def kernel(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with IEEE division, cached on disk wherever Numba finds a writable folder.

    Numba watches only the function's own file, but its code holds what it calls in others. So its
    name, under which it is cached, gains a digest of all the package's sources.
    """

    def decorate(function: Any) -> Any:
        function.__qualname__ += f"_{_sources_digest()}"
        try:
            return numba.njit(function, cache=True, error_model="numpy", **options)
        except RuntimeError:  # no such folder: compile in every process
            return numba.njit(function, error_model="numpy", **options)

    return decorate


@functools.cache
def _sources_digest() -> str:
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]


@register_jitable
def aligned_zeros(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + 8)
    start = -np.int64(raw.ctypes.data) % 64 // 8
    return raw[start : start + size]
