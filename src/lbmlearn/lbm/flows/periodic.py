"""What the turbulent flows share: a periodic box whose start is the same on every grid."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import spectral
from lbmlearn.lbm.field import Slabs, planes_of
from lbmlearn.lbm.flows.base import FLOWS, Flow, build_flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales

_FINEST = {2: 256, 3: 64}  # the start is drawn on at least this grid, and filtered to the flow's
_LOOKS = {2: 41, 3: 6}  # observations while `speed` crosses the box once


class PeriodicFlow(Flow):
    """A subclass gives the velocity at step 0. Density and stress are made to match it."""

    defaults: ClassVar[Mapping[str, float]] = {"size": 64, "speed": 0.078125, "reynolds": 1e4}

    @property
    def interval(self) -> int:
        crossing = self.scales.size / self.scales.speed
        return 2 * max(1, round(crossing / _LOOKS[self.lattice.d] / 2))

    def pattern(self, size: int) -> Tensor:
        """The first velocity over `speed`, on a grid of `size` cells a side."""
        raise NotImplementedError

    def initial_slabs(self) -> Slabs:
        size, d = self.scales.size, self.lattice.d
        u = self.scales.speed * spectral.resample(self.pattern(max(size, _FINEST[d])), size, d)
        rho, along_x = spectral.balanced_density(u), spectral.derivative(u, 0, d)
        for planes in planes_of(self.shape):
            others = (spectral.derivative(u[planes], axis, d) for axis in range(1, d))
            gradient = torch.stack([along_x[planes], *others], -1)
            state = rho[planes], u[planes], gradient
            yield planes, spectral.chapman_enskog(self.lattice, *state, self.scales.tau)

    def observe_velocity(self, u: Tensor) -> dict[str, float]:
        return {"energy": spectral.energy(u).item(), "enstrophy": spectral.enstrophy(u).item()}

    def refined(self, factor: float) -> Self:
        """The same flow, at the same Mach and Reynolds numbers, with `factor` times the cells
        along a side and `factor` times the steps."""
        fine, scales = copy.copy(self), self.scales
        for name in vars(self):  # what is cached is that of the old grid
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(fine)[name]
        size, tau = round(factor * scales.size), 0.5 + factor * (scales.tau - 0.5)
        Flow.__init__(
            fine, self.lattice, Scales(size, scales.speed, tau), round(factor * self.steps)
        )
        fine.require_memory()
        return fine


def build_periodic(
    spec: Mapping[str, Any], lattice: Lattice, tau: float | None = None, seed: int | None = None
) -> PeriodicFlow:
    """As `build_flow`, with the field of `seed` if the flow has more than one."""
    seeded = seed is not None and is_seeded(spec)
    flow = build_flow({**spec, "seed": seed} if seeded else spec, lattice, tau)
    if not isinstance(flow, PeriodicFlow):
        raise InputError(f"flow={flow.name} is not one of the turbulent periodic flows")
    return flow


def is_seeded(spec: Mapping[str, Any]) -> bool:
    return "seed" in FLOWS.defaults(str(spec.get("name")))
