"""BGK with Smagorinsky's eddy viscosity."""

from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS, Collision
from lbmlearn.lbm.lattice import CS2, Lattice
from lbmlearn.registry import NonNegative, Tau


@COLLISIONS.register("smagorinsky")
class Smagorinsky(Collision):
    """Adds `constant^2 |S|` to the viscosity, with the strain rate S from the local stress."""

    stress: Tensor

    def __init__(self, lattice: Lattice, tau: Tau, *, constant: NonNegative = 0.17) -> None:
        super().__init__(lattice, tau)
        self.constant = constant
        self.register_buffer("stress", lattice.hermite2.flatten(1), persistent=False)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        rho, momentum = self.lattice.moments(f)
        neq = f - self.lattice.equilibrium(rho, momentum)
        magnitude = (2 * (neq @ self.stress).square().sum(-1, keepdim=True)).sqrt() / rho
        # S itself depends on the total relaxation time, which makes this a quadratic equation.
        total = (tau + (tau**2 + 2 * (self.constant / CS2) ** 2 * magnitude).sqrt()) / 2
        return f - neq / total
