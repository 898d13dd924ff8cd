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


@contextmanager
def blaming(culprit: object) -> Iterator[None]:
    """Put the file or the setting before the message of an `InputError`."""
    try:
        yield
    except PermissionError:
        raise InputError(f"{culprit}: there is no permission to read it") from None
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from None


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except Exception as error:  # a package built for another NumPy raises ValueError
        package = module.partition(".")[0]
        if isinstance(error, ModuleNotFoundError) and error.name == package:
            raise InputError(f"this needs the package {package}, {from_extra(extra)}") from None
        raise InputError(
            f"the package {package} is installed but cannot be imported: {describe(error)}. "
            f"Try: pip install --upgrade {package}"
        ) from None


def from_extra(extra: str) -> str:
    return f"from lbmlearn's extra `{extra}`. In a checkout, run: pip install '.[{extra}]'"


def describe(error: BaseException) -> str:
    """An error in one phrase: the message of one of ours, and the type of any other too."""
    if isinstance(error, InputError | RunError):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")
