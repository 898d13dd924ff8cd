"""A network that sets an eddy viscosity and the rates of central moments in each cell."""

import torch
from torch import Tensor

from lbmlearn.lbm.collisions.central_mrt import relax
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.central import Moments, central_moments, populations, shear_stress
from lbmlearn.operators.networks.base import NETWORKS, CollisionNetwork, linear
from lbmlearn.registry import Count

_FEATURES, _OUTPUTS = 7, 4
_RESOLVED = 1e-4  # third moments well below this size leave the collision classical

# The units that bring the network's inputs and outputs to order one.
_TYPICAL = 0.01  # the size of the moments in turbulence that the grid does not hold
_PER_SQUARED_SPEED, _PER_VISCOSITY = 100, 10
_EDDY, _THIRD = 2.0, 1.3

_OTHER_RATES = 1.0, 0.0, 1.0  # of the bulk, of the third moments, which relax after, and the higher


@NETWORKS.register("subgrid")
class Subgrid(CollisionNetwork):
    """Central moments, with an eddy viscosity and three rates that follow from a cell's invariants.

    The rates are those of the three kinds of third moments that no symmetry of the lattice mixes,
    and act as a hyperviscosity. For any weights they lie in (0, 2), the eddy viscosity is positive,
    and a resolved flow gets plain central moments with rates of 1. The two viscosities add up as
    squares, so the eddy viscosity takes over where the fluid's own is too small for the grid.

    The eddy viscosity and the rates grow with the size of the cell's moments, as the rate
    of strain does. So a slower flow is damped alike in a turnover time, which takes more steps.
    """

    def __init__(self, lattice: Lattice, conditions: int, *, width: Count = 6) -> None:
        super().__init__()
        self.lattice = lattice
        self.hidden = linear(_FEATURES + 1, width, gain=1)
        self.output = linear(width + 1, _OUTPUTS, gain=0.1)

    def forward(self, f: Tensor, around: Tensor | None, tau: Tensor | float) -> Tensor:
        rho, u = f.sum(-1, keepdim=True), self.lattice.velocity(f)
        before = central_moments(self.lattice, f * (1 / rho), u)
        stress, thirds = shear_stress(before), _third_moments(before)

        of_thirds = [sum(x.square() for x in kind.values()) + 0 * rho for kind in thirds]
        roughness = sum(of_thirds)
        square = _contract(stress, stress) + roughness + _RESOLVED**2
        size = square.sqrt()
        inertial = size / (size + _PER_VISCOSITY * (tau - 0.5))  # 1 where viscosity is negligible
        features = [
            *(x / square for x in of_thirds),
            _contract(stress @ stress, stress) / (square * size) * 3,
            size / (size + _TYPICAL),
            inertial,
            _PER_SQUARED_SPEED * u.square().sum(-1, keepdim=True),
        ]
        eddy, *third = self._gains(features, torch.ones_like(rho))

        active = roughness / (roughness + _RESOLVED**2)
        eddy = _EDDY * eddy * active * inertial**3 * roughness / size
        total_tau = 0.5 + (eddy.square() + (tau - 0.5) ** 2).sqrt()
        after = relax(before, total_tau, _OTHER_RATES)
        for gain, kind in zip(third, thirds, strict=True):
            rate = 1 + active * (1 - 2 / (1 + _THIRD * gain * size))
            after |= {powers: after[powers] - rate * x for powers, x in kind.items()}
        return rho * populations(self.lattice, after, u)

    def _gains(self, features: list[Tensor], one: Tensor) -> tuple[Tensor, ...]:
        """The network's outputs, which are never negative and start near 1."""
        hidden = self.hidden(torch.cat([*(2 * x - 1 for x in features), one], -1)).relu()
        return (1 + self.output(torch.cat([hidden, one], -1))).square().split(1, -1)


def _third_moments(moments: Moments) -> tuple[Moments, Moments, Moments]:
    """Three parts that add up to the third moments: the flux of energy, which `xyy` and `xzz`
    share, the part in which those two differ, and `xyz`."""
    third = {powers: x for powers, x in moments.items() if sum(powers) == 3}
    fluxes = {powers: x for powers, x in third.items() if 2 in powers}

    def shared(axis: int) -> Tensor:
        along = [x for powers, x in fluxes.items() if powers[axis] == 1]
        return torch.cat(along, -1).mean(-1, keepdim=True)

    common = {powers: shared(powers.index(1)) for powers in fluxes}
    differing = {powers: x - common[powers] for powers, x in fluxes.items()}
    return common, differing, {powers: third[powers] for powers in third.keys() - fluxes.keys()}


def _contract(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).flatten(-2).sum(-1, keepdim=True)
