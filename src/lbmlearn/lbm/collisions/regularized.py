"""Latt and Chopard's second-order regularization."""

from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS, Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.hermite import hermite_basis
from lbmlearn.registry import Tau


@COLLISIONS.register("regularized")
class Regularized(Collision):
    """Keeps only the stress of the non-equilibrium part, scaled by `1 - 1 / tau`."""

    analysis: Tensor
    synthesis: Tensor

    def __init__(self, lattice: Lattice, tau: Tau) -> None:
        super().__init__(lattice, tau)
        basis = hermite_basis(lattice)
        stress = [group in ("shear", "bulk") for group in basis.groups]
        self.register_buffer("analysis", basis.analysis[:, stress], persistent=False)
        self.register_buffer("synthesis", basis.synthesis[stress], persistent=False)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        equilibrium = self.lattice.equilibrium(*self.lattice.moments(f))
        stress = f @ self.analysis - equilibrium @ self.analysis  # the second has few terms
        return equilibrium + (1 - 1 / tau) * stress @ self.synthesis
