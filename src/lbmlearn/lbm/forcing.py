"""A body force that leaves the collision alone."""

from torch import Tensor

from lbmlearn.lbm.lattice import Lattice


def exact_difference(lattice: Lattice, f: Tensor, force: Tensor) -> Tensor:
    """Kupershtokh's `f_eq(rho, j + force) - f_eq(rho, j)`, which is added after colliding `f`."""
    rho, momentum = lattice.moments(f)
    return lattice.equilibrium(rho, momentum + force) - lattice.equilibrium(rho, momentum)
