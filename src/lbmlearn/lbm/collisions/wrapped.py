"""Any torch module as a collision."""

from torch import Tensor, nn

from lbmlearn.lbm.collisions.base import Collision
from lbmlearn.lbm.lattice import Lattice


class WrappedCollision(Collision):
    """A module from `(n, q)` to `(n, q)`, in its own precision and on its own device."""

    name = "learned"

    def __init__(self, module: nn.Module, lattice: Lattice, tau: float) -> None:
        super().__init__(lattice, tau)
        self.module = module

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        cells = f.reshape(-1, f.shape[-1]).to(next(self.module.parameters(), f))
        return self.module(cells).to(f).view(f.shape)
