"""Settings that libraries take from environment variables alone."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def environment_defaults(**variables: str) -> Iterator[None]:
    """Set environment variables within the block, wherever the user has set no value."""
    added = variables.keys() - os.environ.keys()
    os.environ.update({name: variables[name] for name in added})
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
