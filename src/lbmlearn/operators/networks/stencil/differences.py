"""Central differences of the velocity on a cell's block."""

import functools

import torch
from torch import Tensor

from lbmlearn.lbm import block
from lbmlearn.lbm.moments.central import Powers
from lbmlearn.operators.networks.stencil.terms import Factor


class Differences:
    """`differences[factor]`, `(..., 1)`, taken axis by axis and only where it is asked for.

    A first difference is left at twice the derivative: `scale` undoes that in the weight, once.
    """

    def __init__(self, around: Tensor) -> None:
        self._around, self._d = around, around.shape[-1]
        self._partial = functools.cache(self._difference)

    def __getitem__(self, factor: Factor) -> Tensor:
        return self._partial(factor.component, factor.orders, ())

    def roughness(self) -> Tensor:
        """`|grad div u|^2`. It is small in any flow that the grid resolves, however strong."""
        axes = range(self._d)

        def second(a: int, b: int) -> Tensor:
            factor = Factor(tuple((axis == a) + (axis == b) for axis in axes), b)
            return self.scale(factor) * self[factor]

        rows = [torch.cat([second(a, b) for b in axes], -1).sum(-1, keepdim=True) for a in axes]
        return torch.cat(rows, -1).square().sum(-1, keepdim=True)

    @staticmethod
    def scale(*factors: Factor) -> float:
        return 0.5 ** sum(factor.orders.count(1) for factor in factors)

    def _difference(self, component: int, orders: Powers, offset: Powers) -> Tensor:
        """A component's difference of the `orders` along the first axes, at an `offset` in the
        rest."""
        if not orders:
            return self._around[..., block.offsets(self._d).index(offset), component, None]

        def at(step: int) -> Tensor:
            return self._partial(component, orders[:-1], (step, *offset))

        if orders[-1] == 0:
            return at(0)
        return at(1) - at(-1) if orders[-1] == 1 else at(1) + at(-1) - 2 * at(0)
