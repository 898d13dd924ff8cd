"""A network that chooses relaxation rates, cell by cell."""

import torch
from torch import Tensor, nn

from lbmlearn.lbm.central import GROUPS, SHEAR, CentralMoments
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.networks import NETWORKS, Network, linear
from lbmlearn.registry import Count

_TYPICAL = 1e-6  # the square of a moment in a flow that the grid barely resolves
_ROUGH = 1e-4  # and in one that it does not resolve at all


@NETWORKS.register("relaxation")
class Relaxation(Network):
    """Maps invariants of a cell to rates in (0, 2) for the bulk, third and higher `CentralMoments`.

    For any weights, the shear stress relaxes at `1 / tau`, which fixes the viscosity. And the
    learned rates return to 1, which wipes their moments out, where the third moments grow large.
    """

    head = "residual"
    equivariant = physical = True
    velocities: Tensor

    def __init__(self, lattice: Lattice, conditions: int, *, width: Count = 8) -> None:
        super().__init__()
        self.moments = CentralMoments(lattice)
        self.hidden = linear(len(GROUPS) + 3, width, gain=1)
        self.output = linear(width + 1, len(GROUPS) - SHEAR, gain=0.1)
        self.register_buffer("velocities", lattice.c, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        phi, shear_rate = x[..., :-1], x[..., -1:]
        moments, drift = self.moments.split(phi)
        squares = moments.square() @ self.moments.groups
        one = torch.zeros_like(shear_rate) + 1
        features = [
            (squares / _TYPICAL + 0.1).log() / 2,
            300 * (phi @ self.velocities).square().sum(-1, keepdim=True),
            ((1 / shear_rate - 0.5) / 0.0015).log(),
            one,
        ]
        hidden = nn.functional.silu(self.hidden(torch.cat(features, -1)))
        y = self.output(torch.cat([hidden, one], -1)).tanh()

        learned = 1 + y / (1 + (squares[..., 3:4] / _ROUGH).square())
        rates = torch.cat([*[shear_rate] * SHEAR, learned], -1) @ self.moments.groups.T
        return self.moments.join(-rates * moments, drift)
