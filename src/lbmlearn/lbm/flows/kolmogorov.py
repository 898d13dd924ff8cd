"""Kolmogorov's flow: a periodic box that a sinusoidal force shears."""

import math
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.driven import ParallelFlow, Period
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.registry import Count, NonNegative

_CELLS_PER_WAVE = 4
_DISTURBANCE = 1e-3  # of `speed`


@FLOWS.register("kolmogorov")
class Kolmogorov(ParallelFlow):
    """The force `nu k^2 speed sin(k y)`, with `waves` waves across the box, gives the laminar flow
    `speed sin(k y)`. One wave is stable. More can break up, and start slightly disturbed."""

    defaults: ClassVar = {"size": 32, "speed": 0.025, "reynolds": 10.0}

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        tolerance: NonNegative = 1e-6,
        period: Period | None = None,
        waves: Count = 1,
    ) -> None:
        if scales.size < (needed := _CELLS_PER_WAVE * waves):
            raise InputError(f"flow.waves={waves} needs flow.size={needed} or more")
        super().__init__(lattice, scales, steps, tolerance=tolerance, period=period)
        self.waves = waves

    @property
    def settling_time(self) -> float:
        return self.scales.size**2 / (4 * math.pi**2 * self.scales.nu)

    @cached_property
    def force(self) -> Tensor:
        force = torch.zeros(*self.shape, self.lattice.d, dtype=torch.float64)
        force[..., 0].movedim(1, -1).copy_(self._damping * self._laminar)
        return force

    def amplitude(self) -> Tensor:
        return self._laminar * self._damping / (self._damping + 1j * self.frequency)

    def initial(self) -> Tensor:
        if self.waves == 1:
            return super().initial()
        # Each component varies along the axis before its own, so there is no divergence.
        angles = 2 * math.pi / self.scales.size * positions(self.shape).double().roll(1, -1)
        momentum = _DISTURBANCE * self.scales.speed * angles.sin() - self.force / 2
        return self.lattice.equilibrium(torch.ones_like(momentum[..., :1]), momentum)

    @property
    def _wavenumber(self) -> float:
        return 2 * math.pi * self.waves / self.scales.size

    @property
    def _damping(self) -> float:
        return self.scales.nu * self._wavenumber**2

    @property
    def _laminar(self) -> Tensor:
        return self.scales.speed * (self._wavenumber * self.heights).sin()
