"""An operator as a collision of the lettuce solver."""

import copy
from typing import Any

from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.orders import permutation
from lbmlearn.operators.operator import Operator


class LettuceCollision:
    """Pass it to `lettuce.Simulation`, in a context with `use_native=False`.

    It follows the flow's stencil, device and precision, and collides in float64. With
    `check_tau` the flow's tau must be one that the operator was trained for.
    """

    def __init__(self, operator: Operator, check_tau: bool = True) -> None:
        self.operator, self.check_tau = copy.deepcopy(operator), check_tau

    def __call__(self, flow: Any) -> Tensor:
        lattice = self.operator.lattice
        if (flow.stencil.d, flow.stencil.q) != (lattice.d, lattice.q):
            raise InputError(
                f"the operator is for {lattice.name}, not {type(flow.stencil).__name__}"
            )
        if self.check_tau:
            self.operator.set_tau(float(flow.units.relaxation_parameter_lu))
        theirs = permutation(lattice, flow.stencil.e)
        f = flow.f[theirs.argsort()].movedim(0, -1).double()
        return self.operator.to(f.device)(f).movedim(-1, 0)[theirs].to(flow.f.dtype)

    def native_available(self) -> bool:
        return False
