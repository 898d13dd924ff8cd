"""What advances a flow: a collision on the lattice, or another method on the same grid."""

import copy
from typing import ClassVar, Self

from torch import nn

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.registry import Tau


class Scheme(nn.Module):
    """A numerical method that knows its lattice, and its viscosity as a relaxation time."""

    name: ClassVar[str]

    def __init__(self, lattice: Lattice, tau: Tau) -> None:
        super().__init__()
        self.lattice = lattice
        self.tau = tau

    def at_tau(self, tau: float) -> Self:
        """This scheme at another relaxation time, with the very same weights."""
        twin = copy.copy(self)
        twin.tau = tau
        return twin
