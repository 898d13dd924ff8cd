"""A network of products as the few terms that matter in its training range."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.analysis.explain.sums import Sum, product_name
from lbmlearn.kernels.lowering import polynomial_of
from lbmlearn.lbm.moments.hermite import hermite_basis
from lbmlearn.operators.operator import Operator


@dataclass(frozen=True)
class PolynomialLaw:
    after: dict[str, Sum]
    """Each moment of `f / rho` after the collision, as a sum of those before it."""
    dropped: int
    """The number of terms."""
    error: float
    """The largest difference from the operator in a population, over the density."""
    uncertainties: dict[str, Sum] | None = None
    """The uncertainty of the coefficients in `after`. None without the training pairs."""


@torch.no_grad()
def multiplied_out(operator: Operator, f: Tensor, tolerance: float) -> PolynomialLaw | None:
    """The operator at its own tau as a polynomial, or None if it is none.

    A term stays if, on the states `f`, it moves the populations by more than the share `tolerance`
    of what the whole collision does.
    """
    if (whole := polynomial_of(operator)) is None:
        return None
    lattice, basis = operator.lattice, hermite_basis(operator.lattice)
    phi = f / f.sum(-1, keepdim=True)
    post, moments = operator(phi), dict(zip(basis.names, (phi @ basis.analysis).T, strict=True))
    # Over all images of the states, terms that are each other's image get the same size.
    sizes = (phi[:, lattice.group] @ basis.analysis).square().mean((0, 1)).sqrt()
    size = dict(zip(basis.names, sizes.tolist(), strict=True))
    populations = dict(zip(basis.names, basis.synthesis, strict=True))
    least = tolerance * (post - phi).square().sum(-1).mean().sqrt()

    after: dict[str, Sum] = {name: {} for name in basis.names}
    kept = torch.zeros_like(post)
    for moment, factors, coefficient in whole.terms:
        effect = coefficient * populations[moment]
        if effect.norm() * math.prod(size[name] for name in factors) > least:
            after[moment][product_name(f"({name})" for name in factors)] = coefficient
            kept += math.prod(moments[name][:, None] for name in factors) * effect
    dropped = whole.dropped + len(whole.terms) - sum(map(len, after.values()))
    return PolynomialLaw(after, dropped, (kept - post).abs().max().item())
