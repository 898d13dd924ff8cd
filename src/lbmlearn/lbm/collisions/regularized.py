"""Latt and Chopard's second-order regularization."""

from torch import Tensor

from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments import projectors
from lbmlearn.registry import Tau


@COLLISIONS.register("regularized")
class Regularized(Collision):
    """Of the non-equilibrium part, only the stress survives, scaled by `1 - 1 / tau`."""

    stress: Tensor

    def __init__(self, lattice: Lattice, tau: Tau) -> None:
        super().__init__(lattice, tau)
        onto = projectors(lattice)
        self.register_buffer("stress", onto["shear"] + onto["bulk"], persistent=False)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        neq = self.lattice.non_equilibrium(f)
        return f - neq + (1 - 1 / tau) * (neq @ self.stress)
