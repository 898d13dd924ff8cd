"""What the adapters ask of the solver that hosts an operator."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import block
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.orders import Storage, permutation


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
