"""How far the pairs that an operator was trained on determine the figures that describe it.

A flow visits a thin set of states, on which different laws agree. So the pairs are fitted with a
wider family of laws than the one that is printed. A figure's uncertainty is its distance from that
fit, plus three of the fit's standard errors.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import torch
from torch import Tensor

from lbmlearn.analysis.explain.moments import DEGREE, MomentLaw
from lbmlearn.analysis.explain.polynomial import PolynomialLaw
from lbmlearn.analysis.explain.sums import DOUBT, Sum, product_name
from lbmlearn.data.checks import ROUND_OFF
from lbmlearn.data.pairs import Pairs
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.hermite import hermite_basis
from lbmlearn.operators.operator import Operator

Terms = dict[str, Tensor]
"""Each term's value in every pair."""

_SIGMAS = 3
_PRIOR = 10.0  # the size of a coefficient of which the pairs say nothing
_ROUNDS = 4
_ROWS = 24_000
_LEAST_NOISE = 1e-16


def of_moments(
    operator: Operator, laws: dict[str, MomentLaw], pairs: Pairs
) -> dict[str, MomentLaw]:
    """The laws with their uncertainties. In the wider family, each moment's distance from its
    equilibrium feeds every other, at rates that vary with the velocity and the stress."""
    lattice, (pre, post, images) = operator.lattice, _oriented(operator, pairs)
    before, after = _moments(lattice, pre), _moments(lattice, post)
    u = {f"u{axis}": before[axis] for axis in "xyz"[: lattice.d]}
    powers = _products(u, range(DEGREE + 1))
    neq = {name: before[name] - _value(law.equilibrium, powers) for name, law in laws.items()}
    stress = (lattice.non_equilibrium(pre) @ lattice.hermite2.flatten(1)).norm(dim=-1)
    rates = _products(u, range(3)) | {"stress": stress}
    family = _Family(powers | _crossed(neq, rates) | _products(neq, [2]), images)

    judged = {}
    for name, law in laws.items():
        # Were the law right, the moment would change by just this, and every coefficient be zero.
        shifts, spreads = family.fit(after[name] - before[name] + law.rate * neq[name])
        gain = max(abs(law.rate), ROUND_OFF)
        errors = {term: (shifts[term] + spreads[term]) / gain for term in law.equilibrium}
        others = powers.keys() - law.equilibrium.keys()
        judged[name] = replace(
            law,
            rate_uncertainty=shifts[name] + spreads[name],
            uncertainties=errors,
            incomplete=any(shifts[term] > spreads[term] + DOUBT * gain for term in others),
        )
    return judged


def of_polynomial(operator: Operator, law: PolynomialLaw, pairs: Pairs) -> PolynomialLaw:
    """The law with its uncertainties. The wider family has all the terms of second degree, and
    each moment times the velocity squared."""
    lattice, (pre, post, images) = operator.lattice, _oriented(operator, pairs)
    before, after = _moments(lattice, pre), _moments(lattice, post)
    named = {f"({name})": values for name, values in before.items() if name != "1"}
    velocity = dict(itertools.islice(named.items(), lattice.d))
    cubic = {
        product_name(sorted((*pair, other), key=list(named).index))
        for pair in itertools.combinations_with_replacement(velocity, 2)
        for other in named
    }
    terms = _products(named, range(3))
    terms |= {
        term: _product(term, named) for term in sorted(cubic.union(*law.after.values())) if term
    }
    family, uncertainties = _Family(terms, images), {}
    for moment, printed in law.after.items():
        shifts, spreads = family.fit(after[moment] - _value(printed, terms))
        uncertainties[moment] = {term: shifts[term] + spreads[term] for term in printed}
    return replace(law, uncertainties=uncertainties)


class _Family:
    """Bayesian least squares on some terms, whose rows hold each pair in `images` orientations."""

    def __init__(self, terms: Terms, images: int) -> None:
        matrix = torch.stack(list(terms.values()), -1)
        self.names, self.images = list(terms), images
        # With more terms than rows, zeros complete the directions of which the pairs say nothing.
        padded = torch.nn.functional.pad(matrix, (0, 0, 0, max(len(terms) - len(matrix), 0)))
        left, self.singular, self.right = torch.linalg.svd(padded, full_matrices=False)
        self.left = left[: len(matrix)]

    def fit(self, values: Tensor) -> tuple[Sum, Sum]:
        """The size of each coefficient, and three standard errors of it."""
        along, scatter = self.left.T @ values, values.square().mean()
        for _ in range(_ROUNDS):  # the noise is what the fit leaves, and sets how far it may go
            noise = self.images * scatter + _LEAST_NOISE**2
            variances = 1 / (self.singular**2 / noise + _PRIOR**-2)
            shares = variances * self.singular**2 / noise
            freedom = (len(values) - shares.sum()).clamp(min=1)
            scatter = (values - self.left @ (shares * along)).square().sum() / freedom
        coefficients = self.right.T @ (variances * self.singular / noise * along)
        spreads = _SIGMAS * (variances @ self.right.square()).sqrt()
        return self._named(coefficients.abs()), self._named(spreads)

    def _named(self, values: Tensor) -> Sum:
        return dict(zip(self.names, values.tolist(), strict=True))


def _oriented(operator: Operator, pairs: Pairs) -> tuple[Tensor, Tensor, int]:
    """`f / rho` before and after, in each orientation that the operator learns from a pair."""
    identity = torch.arange(operator.lattice.q)[None]
    group = operator.lattice.group if "symmetry" in operator.laws else identity
    pairs = pairs[: _ROWS // len(group)]
    rho = pairs.pre.sum(-1, keepdim=True)
    pre, post = ((f / rho)[:, group].flatten(0, 1) for f in (pairs.pre, pairs.post))
    return pre, post, len(group)


def _moments(lattice: Lattice, f: Tensor) -> Terms:
    basis = hermite_basis(lattice)
    return dict(zip(basis.names, (f @ basis.analysis).T, strict=True))


def _products(factors: Terms, degrees: Iterable[int]) -> Terms:
    one = torch.ones_like(next(iter(factors.values())))
    return {
        product_name(names): math.prod((factors[name] for name in names), start=one)
        for degree in degrees
        for names in itertools.combinations_with_replacement(factors, degree)
    }


def _crossed(first: Terms, second: Terms) -> Terms:
    return {f"{a} {b}".strip(): x * y for a, x in first.items() for b, y in second.items()}


def _product(term: str, factors: Terms) -> Tensor:
    powers = (word.partition("^") for word in term.split())
    return torch.stack([factors[name] ** int(power or 1) for name, _, power in powers]).prod(0)


def _value(coefficients: Mapping[str, float], terms: Terms) -> Tensor | float:
    return sum(coefficient * terms[term] for term, coefficient in coefficients.items())
