"""Each Hermite moment's relaxation rate and equilibrium, measured on the collision."""

import itertools
from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.analysis.explain.sums import Sum, product_name
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.linear.jacobian import linearise, own_equilibrium
from lbmlearn.lbm.moments.hermite import hermite_basis

DEGREE = 4
"""The degree in the velocity of a fitted equilibrium."""

_STREAMS = 400
_NOISE_FACTOR = 2  # terms go for as long as the misfit stays within this factor of its least
_NEGLIGIBLE = 1e-6  # and while it is below this share of the squared speed


@dataclass(frozen=True)
class MomentLaw:
    """`m' = m - rate (m - equilibrium)`, at a density of 1."""

    group: str
    rate: float
    """The moment's relaxation rate in a fluid at rest."""
    coupling: float
    """The largest rate at which another moment, of the same size, feeds this one."""
    equilibrium: Sum
    """A polynomial in the velocity."""
    dropped: float
    """The root mean square of what that leaves out."""
    rate_uncertainty: float | None = None
    uncertainties: Sum | None = None
    """The uncertainty of the equilibrium's coefficients. None without the training pairs."""
    incomplete: bool = False
    """Whether the training pairs show a term that the equilibrium lacks."""


@torch.no_grad()
def moment_laws(collision: Collision, speed: float) -> dict[str, MomentLaw]:
    """The rate and the equilibrium of each moment that is not conserved. The equilibria are fitted
    up to `speed`."""
    lattice, basis = collision.lattice, hermite_basis(collision.lattice)
    first = 1 + lattice.d
    (rest,) = linearise(collision, torch.zeros(1, lattice.d, dtype=torch.float64))
    kept = (basis.synthesis @ rest.blocks.sum(0).T @ basis.analysis).T[first:, first:]
    size = (lattice.w @ basis.analysis.square()).sqrt()[first:]
    couplings = ((kept - kept.diagonal().diag()) * size / size[:, None]).abs().amax(-1)

    unit = _ball(lattice.d)
    equilibria = own_equilibrium(collision, speed * unit, collision.tau) @ basis.analysis
    products = [
        axes
        for degree in range(DEGREE + 1)
        for axes in itertools.combinations_with_replacement(range(lattice.d), degree)
    ]
    terms = torch.stack([unit[:, list(axes)].prod(-1) for axes in products], -1)
    laws = {}
    for i, (name, group) in enumerate(zip(basis.names[first:], basis.groups[first:], strict=True)):
        fit, dropped = _sparse_fit(terms, equilibria[:, first + i], _NEGLIGIBLE * speed**2)
        polynomial = {
            product_name(f"u{'xyz'[axis]}" for axis in products[j]): x / speed ** len(products[j])
            for j, x in fit.items()
        }
        laws[name] = MomentLaw(
            group, 1 - kept[i, i].item(), couplings[i].item(), polynomial, dropped
        )
    return laws


def _ball(d: int) -> Tensor:
    """Points spread evenly through the unit ball."""
    cube = (
        2 * torch.quasirandom.SobolEngine(d, True, seed=0).draw(_STREAMS, dtype=torch.float64) - 1
    )
    return cube[cube.norm(dim=-1) < 1]


def _sparse_fit(terms: Tensor, values: Tensor, floor: float) -> tuple[dict[int, float], float]:
    """The coefficients of the columns that backward elimination leaves, and the misfit."""

    def fit(columns: list[int]) -> tuple[Tensor, Tensor, float]:
        inverse = terms[:, columns].pinverse()
        coefficients = inverse @ values
        misfit = (values - terms[:, columns] @ coefficients).square().mean().sqrt().item()
        return coefficients, coefficients.square() / inverse.square().sum(-1), misfit

    columns = list(range(terms.shape[1]))
    coefficients, worth, misfit = fit(columns)
    allowed = max(_NOISE_FACTOR * misfit, floor)
    while columns:
        fewer = [column for j, column in enumerate(columns) if j != worth.argmin()]
        if not (trial := fit(fewer))[2] <= allowed:
            break
        columns, (coefficients, worth, misfit) = fewer, trial
    return dict(zip(columns, coefficients.tolist(), strict=True)), misfit
