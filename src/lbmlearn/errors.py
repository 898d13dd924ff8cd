"""The errors that a user is meant to read: the command line prints them without a traceback."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from pydantic import ValidationError


class InputError(ValueError):
    """A setting or a file is unusable. The message names it and says why."""


class RunError(RuntimeError):
    """The input was sound but the work failed, as when a loss turns NaN."""


@contextmanager
def validating(prefix: str = "") -> Iterator[None]:
    """Turn pydantic's complaints into an `InputError` that names the keys below `prefix`."""
    try:
        yield
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            key = ".".join(str(part) for part in (prefix, *problem["loc"]) if part != "")
            cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
            if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
                problems.append(f"{key}: no such option")
            elif isinstance(problem["input"], dict) or problem["type"].startswith("missing"):
                problems.append(f"{key}: {cause}" if key else cause)
            else:
                problems.append(f"{key}={problem['input']!r}: {cause}")
        raise InputError("; ".join(problems)) from None


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this needs the package {module}, from lbmlearn's extra `{extra}`. "
            f"Install it with: pip install {module}"
        ) from None
