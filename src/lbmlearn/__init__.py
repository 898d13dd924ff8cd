"""Learn lattice Boltzmann collision operators, and find out whether they simulate a flow."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lbmlearn.errors import InputError, RunError
from lbmlearn.version import __version__

if TYPE_CHECKING:
    from os import PathLike

    from lbmlearn.cli.api import FlowResult, OperatorResult
    from lbmlearn.operators.operator import Operator

__all__ = ["InputError", "RunError", "__version__", "evaluate", "load", "simulate", "train"]

# Each function imports what it needs, so that `import lbmlearn` and `--help` skip torch.


def load(path: str | PathLike[str], tau: float | None = None) -> Operator:
    """Open an operator file, or a pretrained operator by its name.

    The result is a float64 `torch.nn.Module` from pre-collision populations `(..., q)` to
    post-collision ones. `tau` sets the relaxation time of an operator trained over a range.
    Raises `InputError` if the file is unusable or the operator was not trained for `tau`.
    """
    from lbmlearn.operators.file import load_operator

    return load_operator(path, tau)


def train(*overrides: str) -> OperatorResult:
    """Run `lbmlearn train`. The result has `.folder`, `.metrics` and the trained `.operator`.

    Like `evaluate` and `simulate`, it raises `InputError` for bad input and `RunError` for a
    run that failed.
    """
    from lbmlearn.cli import api

    return api.train(overrides)


def evaluate(*overrides: str) -> OperatorResult:
    """Run `lbmlearn evaluate`. The result has `.folder`, `.metrics` and the `.operator`."""
    from lbmlearn.cli import api

    return api.evaluate(overrides)


def simulate(*overrides: str) -> FlowResult:
    """Run `lbmlearn simulate`. The result has `.folder`, `.metrics` and the last `.fields`."""
    from lbmlearn.cli import api

    return api.simulate(overrides)
