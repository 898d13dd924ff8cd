"""A network that sets an eddy viscosity and the rates of central moments in each cell."""

import torch
from torch import Tensor

from lbmlearn.lbm.collisions.central_mrt import relax
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.central import Moments, central_moments, populations, shear_stress
from lbmlearn.operators.networks.base import NETWORKS, CollisionNetwork, linear
from lbmlearn.registry import Count

_FEATURES, _OUTPUTS = 8, 6
_RESOLVED = 3e-5  # third moments well below this size leave the collision classical

# The units that bring the network's inputs and outputs to order one.
_TYPICAL = 3e-3  # the size of the moments in turbulence that the grid does not hold
_PER_SQUARED_SPEED = 100
_EDDY, _THIRD = 0.1, 0.1


@NETWORKS.register("subgrid")
class Subgrid(CollisionNetwork):
    """Central moments, with an eddy viscosity and five rates that follow from a cell's invariants.

    The rates are those of the bulk, of the higher moments, and of the three kinds of third moments
    that no symmetry of the lattice mixes. For any weights they lie in (0, 2), the eddy viscosity
    is positive, and a resolved flow gets plain central moments with rates of 1.

    The eddy viscosity and the third rates grow with the size of the cell's moments, as the rate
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
        of_higher = sum(x.square() for powers, x in before.items() if sum(powers) == 4)
        roughness = sum(of_thirds)
        square = _contract(stress, stress) + roughness + _RESOLVED**2
        size = square.sqrt()
        features = [
            *(x / square for x in of_thirds),
            of_higher / (of_higher + square),
            _contract(stress @ stress, stress) / (square * size) * 3,
            size / (size + _TYPICAL),
            size / (size + tau - 0.5),  # rises with the cell's Reynolds number
            _PER_SQUARED_SPEED * u.square().sum(-1, keepdim=True),
        ]
        eddy, bulk, higher, *third = self._gains(features, torch.ones_like(rho))

        active = roughness / (roughness + _RESOLVED**2)
        total_tau = tau + _EDDY * eddy * active * roughness / size
        rates = [2 / (1 + x) for x in (bulk, higher)]
        rates += [2 - 2 / (1 + _THIRD / _TYPICAL * size * x) for x in third]
        bulk, higher, *third = (1 + active * (rate - 1) for rate in rates)

        after = relax(before, total_tau, (bulk, 0 * rho, higher))
        for rate, kind in zip(third, thirds, strict=True):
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
