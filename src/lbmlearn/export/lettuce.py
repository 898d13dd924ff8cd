"""An operator as a collision of the lettuce solver."""

import copy
from typing import Any

import torch
from torch import Tensor

from lbmlearn.export.hosts import RangeWatch, host_storage, host_surroundings
from lbmlearn.operators.operator import Operator


class LettuceCollision:
    """An operator as the collision of a `lettuce.Simulation`, with `use_native=False`.

    It returns the flow's post-collision populations `(q, *shape)`, in the flow's order, device and
    precision, and collides in float64. It warns once if the flow leaves the operator's range.

    Args:
        operator: The result of `load`, `make_operator` or `make_closure`.
        check_tau: Whether the flow's tau must be one that the operator was trained for.
    """

    def __init__(self, operator: Operator, check_tau: bool = True) -> None:
        self.operator, self.check_tau = copy.deepcopy(operator), check_tau
        self._flow = None

    def __call__(self, flow: Any) -> Tensor:
        if flow is not self._flow:
            self._follow(flow)
        operator = self.operator.to(flow.f.device)
        if self.check_tau:
            operator.set_tau(float(flow.units.relaxation_parameter_lu))
        f = self._storage.restore(flow.f.movedim(0, -1).double())
        self._watch.step(lambda: operator.lattice.extent(f[self._fluid]))
        post = operator.collide_field(f, self._surroundings, operator.tau)
        return self._storage.store(post).movedim(-1, 0).to(flow.f.dtype)

    def native_available(self) -> bool:
        return False

    def _follow(self, flow: Any) -> None:
        """lettuce collides its boundaries' cells too, and discards the result."""
        self._storage = host_storage(self.operator.lattice, flow.stencil.e)
        self._fluid = torch.ones_like(flow.f[0], dtype=torch.bool)
        solid = ~self._fluid
        for boundary in (*flow.pre_boundaries, *flow.post_boundaries):
            mask = boundary.make_no_collision_mask(list(self._fluid.shape), context=flow.context)
            if mask is not None:
                self._fluid[mask] = False
                solid[mask] = type(boundary).__name__ == "BounceBackBoundary"
        self._surroundings = host_surroundings(self.operator, self._fluid, solid)
        self._flow, self._watch = flow, RangeWatch(self.operator)
