"""What every Numba kernel of this package shares: its options, its cache and its arrays."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from lbmlearn.kernels import processor

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with IEEE division, cached on disk wherever Numba finds a writable folder."""

    def decorate(function: Any) -> Any:
        function.__qualname__ += f"_{_build_digest()}"  # Numba names the cache's files after it
        compiled = numba.njit(function, **_OPTIONS, **options)
        with suppress(RuntimeError):  # no such folder: compile in every process
            compiled._cache = _ForgivingCache(function)
        return compiled

    return decorate


def subroutine(**options: Any) -> Callable[[Any], Any]:
    """As `kernel`, for a function that only kernels may call. It compiles sooner, since it gets no
    entry from Python, and no cache beside its callers'."""
    return functools.partial(numba.njit, **_OPTIONS, no_cpython_wrapper=True, **options)


class _ForgivingCache(FunctionCache):
    """A cache whose damaged files are made anew, and whose full disk stops nothing."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # it reads the index first
            super().save_overload(signature, result)


@functools.cache
def _build_digest() -> str:
    """A digest of what a kernel's machine code depends on, beside its own function.

    Numba watches only that function's file, and not those of its callees. And the nodes of a
    cluster share a cache: with one name, two processors would mix up their code.
    """
    sources = b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py"))))
    host = processor.NAME, processor.FEATURES, processor.REGISTER_LANES
    target = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return hashlib.sha256(sources + repr((host, target)).encode()).hexdigest()[:12]


@register_jitable
def aligned_zeros(size: int, dtype: Any = np.float64) -> np.ndarray:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + 16, dtype)
    start = -np.int64(raw.ctypes.data) % 64 // raw.itemsize
    return raw[start : start + size]
