"""The steady force that drove a user's snapshots: by name, as a vector, or from a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, FiniteFloat

from lbmlearn.data.centring import Centring
from lbmlearn.data.readers.snapshots import Run, read_steady
from lbmlearn.errors import InputError, blaming


class Kolmogorov(BaseModel, extra="forbid"):
    """The force `amplitude sin(2 pi waves y / height)` along x."""

    name: Literal["kolmogorov"] = "kolmogorov"
    waves: int = 4
    amplitude: FiniteFloat = 1.0


Force = Literal["kolmogorov"] | Kolmogorov | list[FiniteFloat]


@dataclass(frozen=True)
class SteadyForce:
    """`named`, or else the arrays `keys` of the file `path`, or else none."""

    named: Force | None
    path: Path | None
    keys: Sequence[str]

    def __post_init__(self) -> None:
        if self.named and self.path:
            raise InputError("give data.force or data.force_path, not both")

    def on(self, run: Run, centring: Centring, solid: np.ndarray) -> np.ndarray | None:
        """The force at the centres of the run's cells, `(*shape, d)`."""
        if self.path:
            with blaming(f"data.force_path={self.path}"):
                return self._read(self.path, run, centring, solid)
        if self.named is None:
            return None
        force = np.zeros((*solid.shape, solid.ndim))
        if not isinstance(self.named, list):
            wave = self.named if isinstance(self.named, Kolmogorov) else Kolmogorov()
            y = (_first_height(run, centring) + np.arange(solid.shape[1])) / solid.shape[1]
            profile = wave.amplitude * np.sin(2 * np.pi * wave.waves * y)
            np.moveaxis(force, 1, -1)[..., 0, :] = profile
        elif len(self.named) == solid.ndim:
            force[:] = self.named
        else:
            raise InputError(f"data.force={self.named} needs {solid.ndim} components")
        return force * ~solid[..., None]

    def _read(self, path: Path, run: Run, centring: Centring, solid: np.ndarray) -> np.ndarray:
        parts = read_steady(path, self.keys, "data.force_key", run, rank=1)
        if (shape := centring.shape(parts)) != solid.shape:
            raise InputError(f"its grid is {shape}, and the snapshots' {solid.shape}")
        force = replace(centring, scale=1).velocity(parts, solid, spacing=1)
        if not np.isfinite(force).all():
            raise InputError("it has values that are NaN or infinite")
        return force


def _first_height(run: Run, centring: Centring) -> float:
    """The y of the first cell's centre, in cells."""
    if run.geometry.origin and run.geometry.spacing:
        return run.geometry.origin[1] / run.geometry.spacing + centring.halo[0]
    return 0.5 if centring.staggered or 1 in centring.closed else 0.0
