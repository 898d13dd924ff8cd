"""A pair of vortices that runs into a no-slip wall, after Clercx and Bruneau (2006)."""

import math
from collections.abc import Sequence

import torch
from pydantic import FiniteFloat
from torch import Tensor

from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.walled import Box
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales

_RADIUS = 0.1  # of the box: twice that of the paper, so that a coarse grid holds it


@FLOWS.register("dipole")
class Dipole(Box):
    """Two stream functions `+-exp(-(r / r0)^2)`, each `r0` from the middle of the box.

    The pair sets off `angle` degrees from the x axis.
    """

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        angle: FiniteFloat = 0.0,
    ) -> None:
        super().__init__(lattice, scales, steps)
        self.angle = angle

    def default_steps(self) -> int:
        """Enough steps for the dipole to meet the wall halfway, and then part along it."""
        return 4 * super().default_steps()

    def potential(self, axes: Sequence[Tensor]) -> Tensor:
        points = (torch.stack(torch.meshgrid(*axes, indexing="ij"), -1) - 0.5) / _RADIUS
        turn = math.radians(self.angle)
        left = points.new_tensor([-math.sin(turn), math.cos(turn)])
        one, other = ((-(points - x).square().sum(-1, keepdim=True)).exp() for x in (left, -left))
        return one - other
