"""The entropic collision of Karlin, Ansumali and others."""

from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS, Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.projectors import require_product_lattice
from lbmlearn.registry import Tau

_NEWTON_STEPS = 6


@COLLISIONS.register("entropic")
class Entropic(Collision):
    """`f - alpha (f - f_eq) / (2 tau)`, where `f - alpha (f - f_eq)` has the entropy of `f`.

    `f_eq` is the minimum of `H = sum f log(f / w)`, which differs from BGK's polynomial at third
    order in the speed. Where no such mirror state is positive, alpha stops short of zero.
    """

    def __init__(self, lattice: Lattice, tau: Tau) -> None:
        super().__init__(lattice, tau)
        require_product_lattice(lattice, self.name)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        equilibrium = self._equilibrium(f)
        y = (f - equilibrium) / equilibrium

        def excess(y: Tensor, log: Tensor) -> Tensor:
            """H above its minimum, in a form that keeps its digits near equilibrium."""
            return (equilibrium * (y * log + (log - y))).sum(-1, keepdim=True)

        target = excess(y, y.log1p())
        limit = 0.999 / y.amax(-1, keepdim=True).clamp_min(0.1)
        beyond = limit.clamp_max(1.0)  # alpha - 1
        for _ in range(_NEWTON_STEPS):
            mirrored = -beyond * y
            log = mirrored.log1p()
            slope = 1e-40 - (equilibrium * y * log).sum(-1, keepdim=True)
            beyond = (
                (beyond - (excess(mirrored, log) - target) / slope).clamp_min(1e-3).minimum(limit)
            )
        return f - (1 + beyond) / (2 * tau) * (f - equilibrium)

    def _equilibrium(self, f: Tensor) -> Tensor:
        rho, momentum = self.lattice.moments(f)
        u = momentum / rho
        root = (1 + 3 * u.square()).sqrt()
        c, w = (x.to(f.device, f.dtype) for x in (self.lattice.c, self.lattice.w))
        exponent = (2 - root).log().sum(-1, keepdim=True) + ((2 * u + root) / (1 - u)).log() @ c.T
        return rho * w * exponent.exp()
