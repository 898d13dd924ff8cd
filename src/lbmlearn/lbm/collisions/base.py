"""The base class of every collision, and the registry of the classical ones."""

import copy
from collections.abc import Callable
from typing import ClassVar, Self

from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm import block
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.registry import Registry, Tau

Collide = Callable[[Tensor], Tensor]


class Collision(nn.Module):
    """A collision that knows its lattice and its relaxation time. Subclasses write `collide`."""

    name: ClassVar[str]
    reach = 0
    """At 1 it also reads its neighbours' velocity. It then writes `collide_block` instead, and
    maps whole periodic fields `(..., *shape, q)`."""
    reads_ghosts = False
    """Whether it then reads ghost velocities across a boundary. If not, a cell beside one sees its
    own velocity all around."""

    def __init__(self, lattice: Lattice, tau: Tau) -> None:
        super().__init__()
        self.lattice = lattice
        self.tau = tau

    def forward(self, f: Tensor, tau: Tensor | float | None = None) -> Tensor:
        """Collide `f`, at the module's own tau, at another, or at one `(..., 1)` for each state."""
        if f.shape[-1:] != (self.lattice.q,):
            raise ValueError(
                f"expected populations of shape (..., {self.lattice.q}), got {tuple(f.shape)}"
            )
        return self.collide(f, self.tau if tau is None else tau)

    def at_tau(self, tau: float) -> Self:
        """This collision at another relaxation time, with the very same weights."""
        twin = copy.copy(self)
        twin.tau = tau
        return twin

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        if not self.reach:
            raise NotImplementedError
        if f.ndim <= self.lattice.d:
            raise InputError(
                f"this collision reads neighbouring cells, so it needs whole {self.lattice.d}D "
                f"fields (..., *shape, {self.lattice.q}), not single cells {tuple(f.shape)}"
            )
        return self.collide_block(f, block.around(self.lattice.velocity(f)), tau)

    def collide_block(self, f: Tensor, around: Tensor, tau: Tensor | float) -> Tensor:
        """Collide cells `(..., q)` whose blocks have the velocities `around`, `(..., 3^d, d)`."""
        return self.collide(f, tau)


COLLISIONS: Registry[Collision] = Registry("collision", __package__)
