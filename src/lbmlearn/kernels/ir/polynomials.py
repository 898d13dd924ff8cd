"""Polynomials as values that a `Program` can run on, which multiplies it out."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

_MOST_TERMS = 40_000  # enough for degree 4 in the moments of D3Q27
_ROUND_OFF = 1e-14
_PRIMES = [n for n in range(2, 128) if all(n % divisor for divisor in range(2, n))]


class NotPolynomialError(Exception):
    """The program is no polynomial, or one with too many terms to write out."""


@functools.cache
def monomials(variables: int, degree: int) -> list[tuple[int, ...]]:
    """The monomials up to `degree`, the lowest first, each as the variables that it multiplies."""
    if math.comb(variables + degree, degree) > _MOST_TERMS:
        raise NotPolynomialError
    choose = functools.partial(itertools.combinations_with_replacement, range(variables))
    return [factors for count in range(degree + 1) for factors in choose(count)]


@dataclass(frozen=True)
class Polynomial:
    variables: int
    degree: int
    coefficients: np.ndarray
    """The coefficient of each of the `monomials`."""

    def __add__(self, other: "Polynomial | float") -> "Polynomial":
        if not isinstance(other, Polynomial):
            other = Polynomial(self.variables, 0, np.array([other]))
        low, high = sorted((self, other), key=lambda polynomial: polynomial.degree)
        total = high.coefficients.copy()
        total[: len(low.coefficients)] += low.coefficients
        return Polynomial(self.variables, high.degree, total)

    def __mul__(self, other: "Polynomial | float") -> "Polynomial":
        if not isinstance(other, Polynomial):
            return Polynomial(self.variables, self.degree, other * self.coefficients)
        for a, b in ((self, other), (other, self)):
            if a.is_constant:
                return b * a.coefficients[0]
        places = _products(self.variables, self.degree, other.degree)
        product = np.bincount(places, np.outer(self.coefficients, other.coefficients).ravel())
        return Polynomial(self.variables, self.degree + other.degree, product)

    __radd__, __rmul__ = __add__, __mul__

    @property
    def is_constant(self) -> bool:
        first, rest = np.split(abs(self.coefficients), [1])
        return bool((rest <= _ROUND_OFF * first).all())

    def reciprocal(self) -> "Polynomial":
        if not self.is_constant:
            raise NotPolynomialError
        return Polynomial(self.variables, 0, 1 / self.coefficients[:1])


@functools.lru_cache(maxsize=8)
def _products(variables: int, left: int, right: int) -> np.ndarray:
    """The place of the product of each two monomials. A prime stands for each variable."""
    every = monomials(variables, left + right)
    keys = np.array([math.prod(_PRIMES[n] for n in factors) for factors in every])
    order = keys.argsort()
    factors = (keys[: len(monomials(variables, degree))] for degree in (left, right))
    return order[np.searchsorted(keys[order], np.outer(*factors).ravel())]
