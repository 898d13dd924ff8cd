"""Multiple relaxation times in the frame of the moving fluid."""

from torch import Tensor

from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.collisions.mrt import Rate, tunable
from lbmlearn.lbm.factored import Moments, central_moments, populations
from lbmlearn.lbm.lattice import CS2, Lattice
from lbmlearn.registry import Tau


@COLLISIONS.register("central_mrt")
class CentralMRT(Collision):
    """Each central moment relaxes towards the Maxwellian's, which does not depend on the velocity.

    The shear stress does so at the rate `1 / tau`, and each other group at one of `rates`.
    """

    def __init__(
        self,
        lattice: Lattice,
        tau: Tau,
        *,
        bulk_rate: Rate = 1.0,
        third_rate: Rate = 1.0,
        higher_rate: Rate = 1.0,
    ) -> None:
        super().__init__(lattice, tau)
        self.rates = tunable(bulk_rate, third_rate, higher_rate)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        u = self.lattice.velocity(f)
        return populations(self.lattice, self.relax(central_moments(self.lattice, f, u), tau), u)

    def relax(self, before: Moments, tau: Tensor | float) -> Moments:
        return relax(before, tau, self.rates)


def relax(before: Moments, tau: Tensor | float, rates: Tensor) -> Moments:
    """`rates` are those of the bulk, the third and the higher moments."""
    rho, (bulk, third, higher) = before[min(before)], rates.unbind()
    normal = [powers for powers in before if sum(powers) == max(powers) == 2]
    pressure = sum(before[powers] for powers in normal) / len(normal)
    after = {}
    for powers, value in before.items():
        maxwellian = rho * (0 if 1 in powers else CS2 ** powers.count(2))
        if powers in normal:
            isotropic = (1 - bulk) * pressure + bulk * maxwellian
            after[powers] = (1 - 1 / tau) * (value - pressure) + isotropic
        else:
            rate = {0: 1, 1: 1, 2: 1 / tau, 3: third}.get(sum(powers), higher)
            after[powers] = (1 - rate) * value + rate * maxwellian
    return after
