"""Kolmogorov's flow: a periodic box that a sinusoidal force shears."""

import math
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.field import Slabs, planes_of
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.driven import ParallelFlow, Period
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.registry import Count, NonNegative

_CELLS_PER_WAVE = 4
_BREAK_UP = 100  # crossings, at the most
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
        self.waves = waves
        super().__init__(lattice, scales, steps, tolerance=tolerance, period=period)

    @property
    def is_stationary(self) -> bool:
        return self.waves > 1 and self.period is None

    @property
    def interval(self) -> int:
        """A flow that has broken up changes within a crossing, however slowly it would settle."""
        eddies = 2 * math.ceil(self.crossing / 2) if self.is_stationary else math.inf
        return int(min(super().interval, eddies))

    @property
    def settling_time(self) -> float:
        return self.scales.size**2 / (4 * math.pi**2 * self.scales.nu)

    @property
    def spin_up(self) -> int:
        """Several waves grow from rest until they break up."""
        return 0 if self.waves == 1 else round(min(3 / self._damping, _BREAK_UP * self.crossing))

    @cached_property
    def force(self) -> Tensor:
        d = self.lattice.d
        force = torch.outer(self._damping * self._laminar, torch.eye(d, dtype=torch.float64)[0])
        return force.view(-1, *[1] * (d - 2), d).expand(*self.shape, d)

    def amplitude(self) -> Tensor:
        return self._laminar * self._damping / (self._damping + 1j * self.frequency)

    def initial_slabs(self) -> Slabs:
        if self.waves == 1:
            yield from super().initial_slabs()
            return
        for planes in planes_of(self.shape):
            # Each component varies along the axis before its own, so there is no divergence.
            cells = positions(self.shape, planes).double().roll(1, -1)
            waves = (2 * math.pi / self.scales.size * cells).sin()
            momentum = _DISTURBANCE * self.scales.speed * waves - self.force[planes] / 2
            yield planes, self.lattice.equilibrium(torch.ones_like(momentum[..., :1]), momentum)

    @property
    def _wavenumber(self) -> float:
        return 2 * math.pi * self.waves / self.scales.size

    @property
    def _damping(self) -> float:
        return self.scales.nu * self._wavenumber**2

    @property
    def _laminar(self) -> Tensor:
        return self.scales.speed * (self._wavenumber * self.heights).sin()
