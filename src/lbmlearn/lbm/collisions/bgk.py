"""Bhatnagar, Gross and Krook's single relaxation time."""

from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS, Collision


@COLLISIONS.register("bgk")
class BGK(Collision):
    """`f - (f - f_eq) / tau`."""

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        return f - self.lattice.non_equilibrium(f) / tau
