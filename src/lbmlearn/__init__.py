"""Learn lattice Boltzmann collision operators, and find out whether they simulate a flow."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lbmlearn.errors import InputError
from lbmlearn.version import __version__

if TYPE_CHECKING:
    from os import PathLike

    from lbmlearn.operators.operator import Operator

__all__ = ["InputError", "__version__", "load"]


def load(path: str | PathLike[str], tau: float | None = None) -> Operator:
    """Open an operator file, or a pretrained operator by its name.

    The result is a float64 `torch.nn.Module` from pre-collision populations `(..., q)` to
    post-collision ones. `tau` sets the relaxation time of an operator trained over a range.
    Raises `InputError` if the file is unusable or the operator was not trained for `tau`.
    """
    # Imported here so that `import lbmlearn`, and with it `lbmlearn --help`, skips torch.
    from lbmlearn.operators.file import load_operator

    return load_operator(path, tau)
