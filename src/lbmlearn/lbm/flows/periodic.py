"""What the turbulent flows share: a periodic box whose start is the same on every grid."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.lbm import spectral
from lbmlearn.lbm.domain import Domain, PeriodicDomain
from lbmlearn.lbm.field import Slabs, planes_of
from lbmlearn.lbm.flows.free import FreeFlow

_FINEST = {2: 256, 3: 64}  # the start is drawn on at least this grid, and filtered to the flow's


class PeriodicFlow(FreeFlow):
    """A flow in a periodic box, whose subclass gives the velocity at step 0. Density and stress are
    made to match it."""

    defaults: ClassVar[Mapping[str, float]] = {"size": 64, "speed": 0.078125, "reynolds": 1e4}

    @cached_property
    def domain(self) -> Domain:
        return PeriodicDomain(self.scales.size, self.lattice.d)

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
            f = spectral.chapman_enskog(self.lattice, *state, self.scales.tau)
            yield planes, self._pulled_back(f, 0, planes)

    def observe_velocity(self, u: Tensor) -> dict[str, float]:
        return {"energy": spectral.energy(u).item(), "enstrophy": spectral.enstrophy(u).item()}
