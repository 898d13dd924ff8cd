"""The Taylor-Green vortex: one periodic mode that decays at a known rate."""

import math
from collections.abc import Mapping
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.lbm.field import Slabs, planes_of
from lbmlearn.lbm.flows.base import FLOWS, Flow
from lbmlearn.lbm.lattice import CS2

_FAINTEST, _DEAD, _ABOVE_ROUND_OFF = 1e-10, 1e-6, 100


@FLOWS.register("taylor_green")
class TaylorGreen(Flow):
    """`u = speed (cos x sin y, -sin x cos y)`, times `cos z` in 3D, on a box of side 2 pi.

    The decay `exp(-d nu k^2 t)` is exact in 2D, and in 3D the limit of small Reynolds numbers.
    """

    dimensions = (2, 3)
    defaults: ClassVar = {"size": 32, "speed": 0.01, "tau": 1.0}

    @property
    def decay_rate(self) -> float:
        return self.lattice.d * self.scales.nu * (2 * math.pi / self.scales.size) ** 2

    def default_steps(self) -> int:
        return 1000

    def analytic_velocity(self, time: float, planes: slice = slice(None)) -> Tensor:
        x, y, *z = self._angles(planes)
        depth = z[0].cos() if z else 1.0
        components = (
            x.cos() * y.sin() * depth,
            -x.sin() * y.cos() * depth,
            *map(torch.zeros_like, z),
        )
        u = torch.stack(torch.broadcast_tensors(*components), -1)
        return self.scales.speed * math.exp(-self.decay_rate * time) * u

    def initial_slabs(self) -> Slabs:
        for planes in planes_of(self.shape):
            x, y, *z = self._angles(planes)
            depth = ((2 * z[0]).cos() + 2) / 4 if z else 1.0
            pressure = -(self.scales.speed**2) / 4 * ((2 * x).cos() + (2 * y).cos()) * depth
            rho = 1 + pressure[..., None] / CS2
            yield planes, self.lattice.equilibrium(rho, rho * self.analytic_velocity(0, planes))

    def summarise(self, times: Tensor, series: Mapping[str, Tensor]) -> dict[str, float]:
        """Adds the measured viscosity: a fit over the second half, short of round-off."""
        speed = series["mean_speed"]
        least = speed.min().item()  # once the vortex has died, the round-off of its precision
        floor = _ABOVE_ROUND_OFF * least if least < _DEAD * speed[0] else 0
        usable = int((speed > max(floor, _FAINTEST)).sum())
        t, log_speed = times[usable // 2 : usable].double(), speed[usable // 2 : usable].log()
        slope = ((t - t.mean()) * log_speed).sum() / (t - t.mean()).square().sum()
        measured = -slope.item() / self.decay_rate * self.scales.nu
        return super().summarise(times, series) | {"viscosity": measured}

    def _angles(self, planes: slice) -> list[Tensor]:
        """Along each axis, in shapes that broadcast to the grid's."""
        size, d = self.scales.size, self.lattice.d
        angles = torch.arange(size, dtype=torch.float64) * 2 * math.pi / size
        x, *others = (angles.view(-1, *[1] * (d - 1 - axis)) for axis in range(d))
        return [x[planes], *others]
