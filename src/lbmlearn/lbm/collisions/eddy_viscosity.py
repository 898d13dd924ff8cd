"""Central moments and cumulants with Smagorinsky's eddy viscosity, for large-eddy simulation."""

from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.collisions.cumulant import Cumulant
from lbmlearn.lbm.collisions.mrt import Rate, tunable
from lbmlearn.lbm.collisions.smagorinsky import total_tau
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.central import Moments, shear_stress
from lbmlearn.registry import NonNegative, Tau

_FLOOR = 1e-60  # under a square root, whose slope at zero is infinite


@COLLISIONS.register("central_mrt_smagorinsky")
class SmagorinskyCentralMRT(CentralMRT):
    """Central moments, whose shear stress relaxes with `constant^2 |S|` added to the viscosity."""

    def __init__(
        self,
        lattice: Lattice,
        tau: Tau,
        *,
        constant: NonNegative = 0.1,
        bulk_rate: Rate = 1.0,
        third_rate: Rate = 1.0,
        higher_rate: Rate = 1.0,
    ) -> None:
        super().__init__(
            lattice, tau, bulk_rate=bulk_rate, third_rate=third_rate, higher_rate=higher_rate
        )
        self.constant = tunable(constant)

    def relax(self, before: Moments, tau: Tensor | float) -> Moments:
        squares = shear_stress(before).square().flatten(-2).sum(-1, keepdim=True)
        magnitude = (2 * squares + _FLOOR).sqrt() / before[min(before)]
        return super().relax(before, total_tau(tau, self.constant, magnitude))


@COLLISIONS.register("cumulant_smagorinsky")
class SmagorinskyCumulant(SmagorinskyCentralMRT, Cumulant):
    """Cumulants, whose shear stress relaxes with `constant^2 |S|` added to the viscosity."""
