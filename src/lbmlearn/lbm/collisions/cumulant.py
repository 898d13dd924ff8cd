"""The cumulant collision of Geier, Schönherr, Pasquali and Krafczyk (2015)."""

import itertools
import math

from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.collisions.mrt import Rate
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.central import Moments, Powers
from lbmlearn.lbm.moments.projectors import require_product_lattice
from lbmlearn.registry import Tau


@COLLISIONS.register("cumulant")
class Cumulant(CentralMRT):
    """Relaxes cumulants, which up to third order are the central moments over the density. The
    higher ones relax towards zero. There is no Galilean correction and no limiter."""

    def __init__(
        self,
        lattice: Lattice,
        tau: Tau,
        *,
        bulk_rate: Rate = 1.0,
        third_rate: Rate = 1.0,
        higher_rate: Rate = 1.0,
    ) -> None:
        super().__init__(
            lattice, tau, bulk_rate=bulk_rate, third_rate=third_rate, higher_rate=higher_rate
        )
        require_product_lattice(lattice, self.name)

    def relax(self, before: Moments, tau: Tensor | float) -> Moments:
        rho, higher = before[min(before)], self.rates[-1]
        after = super().relax({k: value for k, value in before.items() if sum(k) <= 3}, tau)
        old, new = ({k: moments[k] / rho for k in after} for moments in (before, after))
        for powers in sorted(before.keys() - after.keys(), key=lambda k: (sum(k), k)):
            own = before[powers] - _products(powers, old, before)
            after[powers] = (1 - higher) * own + _products(powers, new, after)
            old[powers], new[powers] = own / rho, (1 - higher) * own / rho
        return after


def _products(powers: Powers, cumulants: Moments, moments: Moments) -> Tensor | float:
    """What lower cumulants add to a central moment, besides the density times its own.

    Hermite moments serve as well as plain ones: only their normal stresses' cumulants differ.
    With M = exp(K) for the generating functions, this is Leibniz's rule on `dM = M dK`, where d is
    one derivative along the moment's first axis. The terms of first order vanish.
    """
    axis = next(axis for axis, power in enumerate(powers) if power)
    free = [power - (n == axis) for n, power in enumerate(powers)]
    return sum(
        math.prod(map(math.comb, free, rest))
        * cumulants[tuple(power - n for power, n in zip(powers, rest, strict=True))]
        * moments[rest]
        for rest in itertools.product(*(range(power + 1) for power in free))
        if 2 <= sum(rest) <= sum(powers) - 2
    )
