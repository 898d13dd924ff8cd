"""What the adapters ask of the solver that hosts an operator."""

import warnings
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import block
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.orders import Storage, permutation
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import range_warnings

_STEPS_BETWEEN_LOOKS = 20


class RangeWatch:
    """Warns, once, when a flow leaves the range in which an operator holds."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.steps, self.warned = operator, 0, False

    def step(self, extent: Callable[[], tuple[float, float]]) -> None:
        """`extent` is as `Lattice.extent`. It costs a pass over the field, so few steps call it."""
        if not self.warned and self.steps % _STEPS_BETWEEN_LOOKS == 0:
            for message in range_warnings(self.operator, *extent()):
                self.warned = True
                warnings.warn(message, RuntimeWarning, stacklevel=3)
        self.steps += 1


def host_storage(
    lattice: Lattice, velocities: Sequence[Sequence[int]], shifted: bool = False
) -> Storage:
    """The storage of a host with these velocities. Raises `InputError` on another lattice."""
    d, q = len(velocities[0]), len(velocities)
    if (d, q) != (lattice.d, lattice.q):
        raise InputError(f"the operator is for {lattice.name}, not D{d}Q{q}")
    return Storage(lattice, permutation(lattice, velocities), shifted)


def interior_of(fluid: Tensor) -> Tensor:
    """The cells of a periodic mask whose whole block is fluid."""
    axes = tuple(range(fluid.ndim))
    return torch.stack([fluid.roll(offset, axes) for offset in block.offsets(fluid.ndim)]).all(0)
