"""Karlin, Bösch and Chikatamarla's entropic multi-relaxation."""

import torch
from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS, Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.projectors import monomials, require_product_lattice
from lbmlearn.registry import Tau


@COLLISIONS.register("kbc")
class KBC(Collision):
    """The second natural moments `s` relax with tau, and the higher ones `h` so that entropy
    is largest, to second order in the distance from equilibrium."""

    second: Tensor

    def __init__(self, lattice: Lattice, tau: Tau) -> None:
        super().__init__(lattice, tau)
        require_product_lattice(lattice, self.name)
        values, degrees = monomials(lattice)
        self.register_buffer(
            "second", values * (degrees == 2) @ torch.inverse(values), persistent=False
        )

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        equilibrium = self.lattice.equilibrium(*self.lattice.moments(f))
        s = (f - equilibrium) @ self.second
        h = f - equilibrium - s
        weighted = h / equilibrium
        overlap = (s * weighted).sum(-1, keepdim=True)
        norm = (h * weighted).sum(-1, keepdim=True)
        # Where h is no more than round-off its direction means nothing, and it simply goes.
        floor = 1e-26 * f.sum(-1, keepdim=True)
        return f - s / tau - h * (1 + (1 - 1 / tau) * (overlap / (norm + floor)))
