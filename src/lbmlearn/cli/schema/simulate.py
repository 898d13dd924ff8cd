"""The settings of `lbmlearn simulate`."""

from pathlib import Path
from typing import Literal

from lbmlearn.cli.schema.common import (
    Common,
    LatticeSection,
    Spec,
)
from lbmlearn.registry import Count, Tau


class Simulate(Common):
    operator: Path | None
    tau: Tau | None
    lattice: LatticeSection | None = None
    collision: Spec
    flow: Spec
    start: Path | None = None
    dtype: Literal["float64", "float32"] | None = None
    vtk: bool
    animation: bool
    frames: Count
