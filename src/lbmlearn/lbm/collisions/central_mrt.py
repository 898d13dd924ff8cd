"""Multiple relaxation times in the frame of the moving fluid."""

from collections.abc import Sequence

from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS, Collision
from lbmlearn.lbm.collisions.mrt import Rate, tunable
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.central import Moments, central_moments, populations
from lbmlearn.registry import Tau


@COLLISIONS.register("central_mrt")
class CentralMRT(Collision):
    """Each central Hermite moment relaxes towards zero, its value in the Maxwellian.

    The shear stress does so at the rate `1 / tau`, and each other group at one of `rates`. Plain
    central moments would tie the higher ones to the stress, which is far less stable.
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
        return relax(before, tau, self.rates.unbind())


def relax(before: Moments, tau: Tensor | float, rates: Sequence[Tensor | float]) -> Moments:
    """`rates` are those of the bulk, the third and the higher moments."""
    bulk, third, higher = rates
    by_order = {1: 1, 2: 1 / tau, 3: third}
    after = {
        powers: (1 - by_order.get(sum(powers), higher)) * value if any(powers) else value
        for powers, value in before.items()
    }
    # The normal stresses differ by shear. Their mean has a rate of its own.
    normal = [powers for powers in before if sum(powers) == max(powers) == 2]
    excess = (1 / tau - bulk) / len(normal) * sum(before[powers] for powers in normal)
    return after | {powers: after[powers] + excess for powers in normal}
