"""A closure that reads the velocity of its nearest neighbours."""

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm import block
from lbmlearn.lbm.factored import Moments, central_moments, populations
from lbmlearn.lbm.lattice import CS2, Lattice
from lbmlearn.operators.networks import NETWORKS, Network
from lbmlearn.operators.networks.stencil.terms import Factor, Powers, orbits, spell

Derivatives = Annotated[int, Field(ge=0, le=4)]


def _sum(values: Iterable[Tensor]) -> Tensor:
    return functools.reduce(operator.add, values)


@NETWORKS.register("stencil")
class Stencil(Network):
    """Relaxes central moments towards targets that are learned polynomials in the velocity and
    its finite differences. The polynomials start at zero, and the rates at 1."""

    head = "residual"
    equivariant = physical = True
    reach = 1

    def __init__(
        self, lattice: Lattice, conditions: int, *, stress: Derivatives = 2, third: Derivatives = 2
    ) -> None:
        super().__init__()
        if lattice.q != 3**lattice.d:
            raise InputError(f"network=stencil needs lattice=d2q9 or d3q27, not {lattice.name}")
        self.lattice = lattice
        self.orbits = orbits(lattice.d, 2, stress) + orbits(lattice.d, 3, third)
        self.weights = nn.Parameter(torch.zeros(len(self.orbits), dtype=torch.float64))
        self.rates = nn.Parameter(torch.zeros(3, dtype=torch.float64))

    def forward(self, f: Tensor, around: Tensor, tau: Tensor | float) -> Tensor:
        d = self.lattice.d
        rho, u = f.sum(-1, keepdim=True), self.lattice.velocity(f)
        before = central_moments(self.lattice, f, u)
        corrections = self._corrections(around)
        bulk, third, higher = (2 * self.rates[i].sigmoid() for i in range(3))
        after: Moments = {}
        for moment, value in before.items():
            order = sum(moment)
            target = (0 if 1 in moment else CS2 ** (order // 2)) * rho
            if moment in corrections:
                target = target + rho * corrections[moment]
            rate = {0: 1, 1: 1, 2: 1 / tau, 3: third}.get(order, higher)
            after[moment] = target if order < 2 else value + rate * (target - value)
        normal = [moment for moment in before if sum(moment) == 2 and 2 in moment]
        excess = _sum(before[moment] for moment in normal) / d - CS2 * rho
        shift = excess * (1 - bulk) + CS2 * rho - _sum(after[moment] for moment in normal) / d
        after |= {moment: after[moment] + shift for moment in normal}
        return populations(self.lattice, after, u)

    def _corrections(self, around: Tensor) -> Moments:
        values = _differences(around, self.lattice.d)
        parts: dict[Powers, list[Tensor]] = defaultdict(list)
        for index, orbit in enumerate(self.orbits):
            for term in orbit:
                product = functools.reduce(operator.mul, (values[x] for x in term.factors))
                parts[term.moment].append(self.weights[index] * product)
        return {moment: _sum(terms) for moment, terms in parts.items()}

    def terms(self) -> list[tuple[str, str, float]]:
        return [
            (spell(term.moment), " ".join(map(str, term.factors)), weight)
            for (term, *_), weight in zip(self.orbits, self.weights.tolist(), strict=True)
        ]


def _differences(around: Tensor, d: int) -> dict[Factor, Tensor]:
    values = {}
    for component in range(d):
        cube = {
            tuple(step + 1 for step in offset): around[..., n, component : component + 1]
            for n, offset in enumerate(block.offsets(d))
        }
        for axis in range(d):
            for rest in itertools.product(range(3), repeat=d - 1):
                line = [(*rest[:axis], k, *rest[axis:]) for k in range(3)]
                back, here, ahead = (cube[key] for key in line)
                cube.update(
                    zip(line, (here, (ahead - back) / 2, ahead + back - 2 * here), strict=True)
                )
        values |= {Factor(orders, component): value for orders, value in cube.items()}
    return values
