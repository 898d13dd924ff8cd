"""Ginzburg's two relaxation times."""

from typing import TypeVar

from torch import Tensor

from lbmlearn.lbm.collisions.base import COLLISIONS, Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.registry import Positive, Tau

Time = TypeVar("Time", float, Tensor | float)


@COLLISIONS.register("trt")
class TRT(Collision):
    """The even part relaxes with tau and the odd one with `1/2 + magic / (tau - 1/2)`.

    `magic = 3/16` puts a bounce-back wall exactly halfway in a channel flow.
    """

    def __init__(self, lattice: Lattice, tau: Tau, *, magic: Positive = 3 / 16) -> None:
        super().__init__(lattice, tau)
        self.magic = magic

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        neq = self.lattice.non_equilibrium(f)
        even = (neq + neq[..., self.lattice.opposite]) / 2
        return f - even / tau - (neq - even) / odd_tau(tau, self.magic)


def odd_tau(tau: Time, magic: float) -> Time:
    """The odd moments' relaxation time that makes `(tau - 1/2) (odd_tau - 1/2)` equal `magic`."""
    return 0.5 + magic / (tau - 0.5)
