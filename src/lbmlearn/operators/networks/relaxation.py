"""A network that chooses relaxation rates, cell by cell."""

import torch
from torch import Tensor, nn

from lbmlearn.lbm.central import GROUPS, CentralMoments
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.networks import NETWORKS, Network, linear
from lbmlearn.registry import Count

_TYPICAL = 1e-6  # the square of a moment in a flow that the grid barely resolves
_ROUGH = 1e-4  # and in one that it does not resolve at all
_VISCOSITY_SPAN = 4.0  # the viscosity changes by no more than e to this power


@NETWORKS.register("relaxation")
class Relaxation(Network):
    """Maps invariants of a cell to one rate in (0, 2) for each group of `CentralMoments`.

    Two factors hold for any weights. The change of viscosity vanishes where the third moments are
    small beside the stress, as they are in a resolved flow. And the other rates return to 1,
    which wipes their moments out, where the third moments grow very large.
    """

    head = "residual"
    equivariant = physical = True
    velocities: Tensor

    def __init__(self, lattice: Lattice, conditions: int, *, width: Count = 8) -> None:
        super().__init__()
        self.moments = CentralMoments(lattice)
        self.hidden = linear(len(GROUPS) + 3, width, gain=1)
        self.output = linear(width + 1, len(GROUPS), gain=0.1)
        self.register_buffer("velocities", lattice.c, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        phi, excess = x[..., :-1], 1 / x[..., -1:] - 0.5
        moments, drift = self.moments.split(phi)
        squares = moments.square() @ self.moments.groups
        one = torch.zeros_like(excess) + 1
        features = [
            (squares / _TYPICAL + 0.1).log() / 2,
            300 * (phi @ self.velocities).square().sum(-1, keepdim=True),
            (excess / 0.0015).log(),
            one,
        ]
        hidden = nn.functional.silu(self.hidden(torch.cat(features, -1)))
        y = self.output(torch.cat([hidden, one], -1)).tanh()

        stress, third = squares[..., :2].sum(-1, keepdim=True), squares[..., 3:4].square()
        unresolved = third / (third + (_TYPICAL + stress / 4).square())
        shear = 1 / (0.5 + excess * (_VISCOSITY_SPAN * unresolved * y[..., :2]).exp())
        others = 1 + y[..., 2:] / (1 + third / _ROUGH**2)
        rates = torch.cat([shear, others], -1) @ self.moments.groups.T
        return self.moments.join(-rates * moments, drift)
