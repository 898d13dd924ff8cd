"""What the turbulent flows share: a periodic box whose start is the same on every grid."""

import copy
from collections.abc import Mapping
from typing import ClassVar, Self

from torch import Tensor

from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.scales import Scales

_FINEST = {2: 256, 3: 64}  # the start is drawn on at least this grid, and filtered to the flow's


class PeriodicFlow(Flow):
    """A subclass gives the velocity at step 0. Density and stress are made to match it."""

    defaults: ClassVar[Mapping[str, float]] = {"size": 64, "speed": 0.078125, "reynolds": 1e4}

    @property
    def interval(self) -> int:
        """About a fortieth of the time in which `speed` crosses the box."""
        return 2 * max(1, round(self.scales.size / self.scales.speed / 82))

    def pattern(self, size: int) -> Tensor:
        """The first velocity over `speed`, on a grid of `size` cells a side."""
        raise NotImplementedError

    def initial(self) -> Tensor:
        size, d = self.scales.size, self.lattice.d
        u = self.scales.speed * spectral.coarsen(self.pattern(max(size, _FINEST[d])), size, d)
        return spectral.populations(self.lattice, spectral.balanced_density(u), u, self.scales.tau)

    def observe(self, f: Tensor) -> dict[str, float]:
        u = self.lattice.velocity(f)
        return {"energy": spectral.energy(u).item(), "enstrophy": spectral.enstrophy(u).item()}

    def refined(self, factor: int) -> Self:
        """The same flow, at the same Mach and Reynolds numbers, with `factor` times the cells
        along a side and `factor` times the steps."""
        fine, scales = copy.copy(self), self.scales
        vars(fine).pop("fluid", None)  # cached for the coarse grid
        tau = 0.5 + factor * (scales.tau - 0.5)
        Flow.__init__(
            fine, self.lattice, Scales(factor * scales.size, scales.speed, tau), factor * self.steps
        )
        return fine
