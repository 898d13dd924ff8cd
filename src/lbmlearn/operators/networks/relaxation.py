"""A network that chooses relaxation rates, cell by cell."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.comoving import GROUPS, SHEAR, ComovingMoments
from lbmlearn.operators.networks.base import NETWORKS, CollisionNetwork, linear
from lbmlearn.registry import Count

Bounds = tuple[Annotated[float, Field(ge=0, le=1)], Annotated[float, Field(ge=1, le=2)]]

_LEARNED = GROUPS[SHEAR:]
_THIRD = GROUPS.index("third")
_ROUGH = 1e-4  # the square of a moment in a flow that the grid does not resolve at all

# The units that bring each input of the network to order one.
_TYPICAL = 1e-6  # the square of a moment in a flow that the grid barely resolves
_SMOOTH = 0.1  # the share of that below which all flows look alike
_PER_SQUARED_SPEED = 300  # 1 at a tenth of the speed of sound
_TYPICAL_EXCESS = 0.0015  # of tau over 1/2


@NETWORKS.register("relaxation")
class Relaxation(CollisionNetwork):
    """Maps invariants of a cell to rates for the bulk, third and higher `ComovingMoments`.

    For any weights, the shear stress relaxes at `1 / tau`, which fixes the viscosity. And the
    learned rates return to 1, which wipes their moments out, where the third moments grow large.

    Each rate stays within its group's `bounds`, or else within (0, 2). Near a uniform stream the
    rates act as constants, so bounds between which all constants are stable hold for any weights.
    """

    velocities: Tensor
    middle: Tensor
    half_width: Tensor

    def __init__(
        self,
        lattice: Lattice,
        conditions: int,
        *,
        width: Count = 8,
        bounds: dict[str, Bounds] | None = None,
    ) -> None:
        super().__init__()
        bounds = bounds or {}
        if unknown := bounds.keys() - _LEARNED:
            raise InputError(
                f"network.bounds.{min(unknown)}: no such group; choose from {', '.join(_LEARNED)}"
            )
        self.moments = ComovingMoments(lattice)
        self.hidden = linear(len(GROUPS) + 3, width, gain=1)
        self.output = linear(width + 1, len(_LEARNED), gain=0.1)
        low, high = lattice.w.new_tensor([bounds.get(group, (0, 2)) for group in _LEARNED]).T
        self.register_buffer("velocities", lattice.c, persistent=False)
        self.register_buffer("middle", (high + low) / 2, persistent=False)
        self.register_buffer("half_width", (high - low) / 2, persistent=False)

    def forward(self, f: Tensor, around: Tensor | None, tau: Tensor | float) -> Tensor:
        rho = f.sum(-1, keepdim=True)
        phi, shear_rate = f * (1 / rho), torch.zeros_like(rho) + 1 / tau
        moments, drift = self.moments.split(phi)
        squares = moments.square() @ self.moments.groups
        one = torch.zeros_like(shear_rate) + 1
        features = [
            (squares / _TYPICAL + _SMOOTH).log() / 2,
            _PER_SQUARED_SPEED * (phi @ self.velocities).square().sum(-1, keepdim=True),
            ((1 / shear_rate - 0.5) / _TYPICAL_EXCESS).log(),
            one,
        ]
        hidden = nn.functional.silu(self.hidden(torch.cat(features, -1)))
        y = self.output(torch.cat([hidden, one], -1)).tanh()
        above_one = y * self.half_width + (self.middle - 1)

        roughness = squares[..., _THIRD : _THIRD + 1] / _ROUGH
        learned = 1 + above_one / (1 + roughness.square())
        rates = torch.cat([*[shear_rate] * SHEAR, learned], -1) @ self.moments.groups.T
        return rho * (phi + self.moments.join(-rates * moments, drift))
