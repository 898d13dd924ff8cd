"""Poiseuille's flow between two plates, and Womersley's when it pulsates."""

import cmath
import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import Links, bounce_back, entering
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.driven import ParallelFlow


@FLOWS.register("channel")
class Channel(ParallelFlow):
    """Walls at y = 0 and y = `size`, periodic otherwise. The uniform force `8 nu speed / size^2`
    gives the steady flow the peak `speed`."""

    defaults: ClassVar = {"size": 32, "speed": 0.025, "reynolds": 10.0}

    @property
    def settling_time(self) -> float:
        return self.scales.size**2 / (math.pi**2 * self.scales.nu)

    @cached_property
    def links(self) -> Links:
        return bounce_back(self.lattice, entering(self.lattice, self.shape, "-y", "+y"))

    @cached_property
    def force(self) -> Tensor:
        strength = 8 * self.scales.nu * self.scales.speed / self.scales.size**2
        return strength * torch.eye(self.lattice.d, dtype=torch.float64)[0]

    def amplitude(self) -> Tensor:
        y, height, force = self.heights, self.scales.size, self.force[0]
        if self.period is None:
            return force * y * (height - y) / (2 * self.scales.nu)
        # cosh(k (y - height / 2)) / cosh(k height / 2), in a form that cannot overflow
        k = cmath.sqrt(1j * self.frequency / self.scales.nu)
        layers = ((-k * y).exp() + (k * (y - height)).exp()) / (1 + cmath.exp(-k * height))
        return force * (1 - layers) / (1j * self.frequency)

    def observe_velocity(self, u: Tensor) -> dict[str, float]:
        return {"bulk_velocity": self.profile_of(u).mean().item()}

    def summarise(self, times: Tensor, series: Mapping[str, Tensor]) -> dict[str, float]:
        """A pulsating flow adds its Womersley number, which is built on half the height."""
        womersley = self.scales.size / 2 * math.sqrt(self.frequency / self.scales.nu)
        return super().summarise(times, series) | ({"womersley": womersley} if self.period else {})
