"""The Taylor-Green vortex in 3D as a start of turbulence, after Brachet and others (1983)."""

import math
from collections.abc import Mapping
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.periodic import PeriodicFlow


@FLOWS.register("vortex_breakdown")
class VortexBreakdown(PeriodicFlow):
    """`u = speed (cos x sin y, -sin x cos y, 0) cos z` on a box of side 2 pi, up to the time 10.

    The literature's unit of length is `size / 2 pi`, so its Reynolds number is 2 pi times smaller.
    In 2D it is the plane z = 0, which only decays.
    """

    dimensions = (2, 3)
    defaults: ClassVar[Mapping[str, float]] = {
        "size": 64,
        "speed": 0.065,
        "reynolds": 800 * math.pi,
    }

    @property
    def interval(self) -> int:
        """Two units of time."""
        return 2 * round(self.scales.size / (2 * math.pi * self.scales.speed))

    def default_steps(self) -> int:
        return 5 * self.interval

    def pattern(self, size: int) -> Tensor:
        x, y, *z = (2 * math.pi / size * positions((size,) * self.lattice.d).double()).unbind(-1)
        u = torch.stack([x.cos() * y.sin(), -x.sin() * y.cos(), *map(torch.zeros_like, z)], -1)
        return u * z[0].cos()[..., None] if z else u
