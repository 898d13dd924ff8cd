"""A network of products, multiplied out into the few terms that matter.

With `m` the Hermite moments of `f / rho`, each moment after the collision is `rho` times a
polynomial in `m` and `1 / tau`. Its coefficients come from the weights alone.
"""

import functools
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from lbmlearn.kernels.ir import Program
from lbmlearn.kernels.ir.graph import Graph
from lbmlearn.kernels.ir.optimise import expand
from lbmlearn.kernels.ir.polynomials import NotPolynomialError, Polynomial, monomials
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.hermite import hermite_basis

TOLERANCE = 1e-10
"""The default bound on the sum of the dropped terms in a population, over the density."""
SPEED, F_NEQ = 0.3, 0.2
"""The bound holds up to this speed along each axis, and this `f_neq` over the weights."""
RATE = "1/tau"

_HIGHEST_RATE = 2.0
_ROUND_OFF = 1e-15


class MomentTerm(NamedTuple):
    """One term: the Hermite moment `moment` gains `rho * coefficient * prod(factors)`."""

    moment: str
    factors: tuple[str, ...]
    coefficient: float


@dataclass(frozen=True)
class Collapsed:
    lattice: Lattice
    terms: tuple[MomentTerm, ...]
    dropped: int
    bound: float
    """The most that the dropped terms add up to, in the sense of `TOLERANCE`."""

    def program(self, tau_input: bool) -> Program:
        basis, graph = hermite_basis(self.lattice), Graph()
        f = graph.input("f", self.lattice.q)
        moments = dict(zip(basis.names, graph.times(f, basis.analysis.numpy()), strict=True))
        rho, multiply = moments[basis.names[0]], functools.partial(graph.apply, "mul")
        volume = graph.apply("reciprocal", rho)
        values = {name: multiply(moment, volume) for name, moment in moments.items()}
        if tau_input:
            values[RATE] = graph.apply("reciprocal", *graph.input("tau", 1))
        parts = defaultdict(list)
        for moment, factors, coefficient in self.terms:
            # The density goes into the first factor, where it undoes the division.
            first, *rest = factors if factors and factors[0] != RATE else (basis.names[0], *factors)
            product = functools.reduce(multiply, map(values.get, rest), moments[first])
            parts[moment].append((coefficient, product))
        after = [graph.sum(parts[name]) for name in basis.names]
        return graph.program({"post": graph.times(after, basis.synthesis.numpy())})


@functools.lru_cache(maxsize=8)
def collapse(program: Program, lattice: Lattice, tolerance: float) -> Collapsed | None:
    """The program as a polynomial, or None if it is none. It must commute with a factor on `f`.

    Terms are dropped in families: all that lead from the same groups of moments to the same
    group. No symmetry of the lattice mixes the groups, so what is left is as symmetric as before.
    """
    basis = hermite_basis(lattice)
    rate = [RATE] if "tau" in program.inputs else []
    names, groups = [*basis.names[1:], *rate], [*basis.groups[1:], *rate]
    try:
        coefficients, every = _multiply_out(program, basis.synthesis.numpy(), len(names))
    except NotPolynomialError:
        return None
    if not np.isfinite(coefficients).all():
        return None
    coefficients = basis.analysis.numpy().T @ coefficients

    limits = [*_largest_moments(lattice)[1:], _HIGHEST_RATE]
    sizes = abs(coefficients) * [math.prod(limits[n] for n in factors) for factors in every]
    spread = abs(basis.synthesis.numpy())  # from each moment into each population
    peaks = sizes * spread.max(1, keepdims=True)
    kept = peaks > _ROUND_OFF

    def bound(terms: np.ndarray) -> float:
        return float(((sizes * terms).sum(1) @ spread).max())

    sources = _labels([tuple(groups[n] for n in factors) for factors in every])
    families = _labels(basis.groups)[:, None] * len(every) + sources
    totals = np.bincount(families.ravel(), peaks.ravel())
    for family in sorted(np.unique(families[kept]), key=totals.item):
        if bound(~kept | (families == family)) > tolerance:
            break
        kept &= families != family
    terms = tuple(
        MomentTerm(basis.names[k], tuple(names[n] for n in every[m]), float(coefficients[k, m]))
        for k, m in np.argwhere(kept)
    )
    return Collapsed(lattice, terms, kept.size - len(terms), bound(~kept))


def _multiply_out(
    program: Program, synthesis: np.ndarray, variables: int
) -> tuple[np.ndarray, list[tuple[int, ...]]]:
    """The coefficients of each population at a density of 1, and the monomials that they go by."""
    operations = {node.op for node in program.nodes}
    if operations - {"input", "sum", "mul", "reciprocal"} or program.inputs.keys() - {"f", "tau"}:
        raise NotPolynomialError
    linear = np.zeros((len(synthesis), 1 + variables))
    linear[:, : len(synthesis)] = synthesis.T
    tau, rate = object(), Polynomial(variables, 1, np.eye(1 + variables)[-1])

    def reciprocal(x: Any) -> Polynomial:
        return rate if x is tau else x.reciprocal()

    inputs: dict[str, list[Any]] = {
        "f": [Polynomial(variables, 1, row) for row in linear],
        "tau": [tau],
    }
    try:
        post = expand(program).evaluate(inputs, {"mul": operator.mul, "reciprocal": reciprocal})
    except TypeError:  # it computes with tau itself
        raise NotPolynomialError from None
    every = monomials(variables, degree := max(x.degree for x in post["post"]))
    zero = Polynomial(variables, degree, np.zeros(len(every)))
    return np.stack([(zero + x).coefficients for x in post["post"]]), every


def _largest_moments(lattice: Lattice) -> list[float]:
    """A bound on each moment. The equilibrium's peak where each component is 0 or at its limit."""
    analysis = hermite_basis(lattice).analysis
    u = lattice.c.new_tensor(list(itertools.product((-SPEED, 0, SPEED), repeat=lattice.d)))
    equilibrium = lattice.equilibrium(torch.ones_like(u[:, :1]), u) @ analysis
    f_neq = F_NEQ * lattice.w @ analysis.abs()
    f_neq[: 1 + lattice.d] = 0
    return (equilibrium.abs().amax(0) + f_neq).tolist()


def _labels(values: Sequence[Hashable]) -> np.ndarray:
    """A number for each value, the same for those that are equal."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])
