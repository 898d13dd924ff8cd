"""The non-conserved moments of a lattice, as projections `part = f @ projector`."""

import itertools

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import Lattice


def monomials(lattice: Lattice) -> tuple[Tensor, Tensor]:
    """Each product of velocity components, none above its square, `(q, m)`, and their degrees."""
    powers = torch.tensor(list(itertools.product(range(3), repeat=lattice.d)))
    return (lattice.c[:, None, :] ** powers).prod(-1), powers.sum(-1)


def projectors(lattice: Lattice) -> dict[str, Tensor]:
    """`shear`, `bulk`, `third` and `higher`: Hermite moments, orthogonal under the weights.

    Their sum is the identity on any state without mass and momentum.
    """
    values, degrees = monomials(lattice)

    def onto(basis: Tensor) -> Tensor:
        weighted = lattice.w[:, None] * basis
        return basis @ torch.linalg.pinv(basis.T @ weighted, rtol=1e-10) @ weighted.T

    first, second, third = (onto(values[:, degrees <= n]) for n in (1, 2, 3))
    bulk = onto(lattice.hermite2.diagonal(dim1=1, dim2=2).sum(-1, keepdim=True))
    higher = torch.eye(lattice.q, dtype=torch.float64) - third
    return {"shear": second - first - bulk, "bulk": bulk, "third": third - second, "higher": higher}


def require_product_lattice(lattice: Lattice, collision: str) -> None:
    """Refuse a lattice that lacks some combination of -1, 0 and 1 as a velocity."""
    if lattice.q != 3**lattice.d:
        raise InputError(
            f"collision={collision} is not defined on lattice={lattice.name}; use d2q9 or d3q27"
        )
