"""Costly results, kept on disk under all that they depend on."""

import hashlib
import json
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from lbmlearn.files import atomic
from lbmlearn.version import __version__

Arrays = dict[str, np.ndarray]


def cached_arrays(cache: Path, name: str, key: object, compute: Callable[[], Arrays]) -> Arrays:
    """`compute()`, or what it gave before for the same JSON `key`. A damaged file is remade."""
    digest = hashlib.sha256(json.dumps([__version__, key], sort_keys=True).encode()).hexdigest()
    path = cache / f"{name}-{digest[:20]}.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as stored:
        return dict(stored)
    arrays = compute()
    with suppress(OSError), atomic(path) as scratch:  # a read-only folder goes uncached
        np.savez(scratch, **arrays)  # type: ignore[arg-type]
    return arrays
