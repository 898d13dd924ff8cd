"""What the turbulent flows share: a periodic square whose start is the same on every grid."""

import copy
from collections.abc import Mapping
from typing import ClassVar, Self

from torch import Tensor

from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.scales import Scales

_FINEST = 256  # the start is drawn on at least this grid, and filtered to the flow's


class PeriodicFlow(Flow):
    """A subclass gives the velocity at step 0. Density and stress are made to match it."""

    defaults: ClassVar[Mapping[str, float]] = {"size": 64, "speed": 0.078125, "reynolds": 1e4}

    @property
    def interval(self) -> int:
        """About a fortieth of the time in which `speed` crosses the box."""
        return 2 * max(1, round(self.scales.size / self.scales.speed / 82))

    def pattern(self, size: int) -> Tensor:
        """The first velocity over `speed`, `(size, size, 2)`."""
        raise NotImplementedError

    def initial(self) -> Tensor:
        size = self.scales.size
        u = self.scales.speed * spectral.coarsen(self.pattern(max(size, _FINEST)), size)
        return spectral.populations(self.lattice, spectral.balanced_density(u), u, self.scales.tau)

    def observe(self, f: Tensor) -> dict[str, float]:
        u = self.lattice.velocity(f)
        enstrophy = spectral.vorticity(u).square().mean() / 2
        return {"energy": spectral.energy(u).item(), "enstrophy": enstrophy.item()}

    def refined(self, factor: int) -> Self:
        """The same flow, at the same Mach and Reynolds numbers, with `factor` times the cells
        along a side and `factor` times the steps."""
        fine, scales = copy.copy(self), self.scales
        vars(fine).pop("fluid", None)
        tau = 0.5 + factor * (scales.tau - 0.5)
        Flow.__init__(
            fine, self.lattice, Scales(factor * scales.size, scales.speed, tau), factor * self.steps
        )
        return fine
