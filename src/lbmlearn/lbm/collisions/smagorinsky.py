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
        return f - neq / total_tau(tau, self.constant, magnitude)


def total_tau(tau: Tensor | float, constant: Tensor | float, stress: Tensor) -> Tensor:
    """The relaxation time with the eddy viscosity, given the magnitude of the `stress` over the
    density. The strain rate depends on the result, which makes this a quadratic equation."""
    return (tau + (tau**2 + 2 * (constant / CS2) ** 2 * stress).sqrt()) / 2
