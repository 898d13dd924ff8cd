"""The terms that may correct a moment, written as in `xy = ux uy_yy`.

On the left is a central moment, by its factors `c - u`. On the right is a product of one or two
velocity components, each with the axes of its finite differences as a subscript.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from lbmlearn.errors import InputError
from lbmlearn.lbm.moments.central import Powers

_AXES = "xyz"


class Factor(NamedTuple):
    """A finite difference of one component of the velocity. With no orders, the velocity itself."""

    orders: Powers
    component: int

    def __str__(self) -> str:
        return f"u{_AXES[self.component]}_{spell(self.orders)}".removesuffix("_")


class Term(NamedTuple):
    moment: Powers
    factors: tuple[Factor, ...]

    def __str__(self) -> str:
        return f"{spell(self.moment)} = {self.product}"

    @property
    def product(self) -> str:
        return " ".join(map(str, self.factors))

    @property
    def derivatives(self) -> int:
        return sum(sum(factor.orders) for factor in self.factors)

    def orbit(self) -> list["Term"]:
        """The term's images under the permutations of the axes, which share its weight."""
        turns = itertools.permutations(range(len(self.moment)))
        return sorted({self._turned(axes) for axes in turns}, reverse=True)

    def fault(self) -> str | None:
        """Why it would break a law, if it would."""
        if sum(self.moment) < 2:
            return "mass and momentum take no correction"
        if max(*self.moment, *(n for factor in self.factors for n in factor.orders)) > 2:
            return "an axis may stand at most twice in a moment or a difference"
        for axis, power in enumerate(self.moment):
            if (power + sum(x.orders[axis] + (x.component == axis) for x in self.factors)) % 2:
                return f"a reflection in {_AXES[axis]} changes the sign of only one side"
        if self.derivatives < 2 and not (self.derivatives and len(self.factors) == 2):
            return "it would change the equilibrium or the viscosity of a resolved flow"
        return None

    def _turned(self, axes: Powers) -> "Term":
        def turn(powers: Powers) -> Powers:
            return tuple(powers[axis] for axis in axes)

        factors = (Factor(turn(x.orders), axes.index(x.component)) for x in self.factors)
        return Term(turn(self.moment), tuple(sorted(factors)))


def spell(powers: Powers) -> str:
    """A moment's name from its powers: `(2, 1)` is `xxy`."""
    return "".join(name * power for name, power in zip(_AXES, powers, strict=False))


def parse(text: str, d: int) -> Term:
    axes = _AXES[:d]

    def count(letters: str) -> Powers:
        return tuple(letters.count(axis) for axis in axes)

    factor = rf"u([{axes}])(?:_([{axes}]+))?"
    if not (match := re.fullmatch(rf"\s*([{axes}]+)\s*=\s*({factor}(\s+{factor})?)\s*", text)):
        raise InputError(f"network.terms: {text!r} is not a {d}D term like 'xy = ux uy_yy'")
    factors = (Factor(count(orders), axes.index(u)) for u, orders in re.findall(factor, match[2]))
    term = Term(count(match[1]), tuple(sorted(factors)))
    if fault := term.fault():
        raise InputError(f"network.terms: {text!r} is not allowed, as {fault}")
    return term


def every_term(d: int, order: int, derivatives: int) -> list[Term]:
    """A term of each orbit, for the moments of an `order`, with at most so many `derivatives`."""
    allowed = (
        term for term in _products(d, order) if term.derivatives <= derivatives and not term.fault()
    )
    terms = sorted({term.orbit()[0] for term in allowed}, reverse=True)
    # Added to every normal stress alike, a product changes only the pressure, which takes no
    # correction. So of the terms that share a product, up to a turn, one is redundant.
    normal = sorted((term for term in terms if term.moment[0] == order == 2), key=_mentions_of_x)
    redundant = {min(x.factors for x in term.orbit()): term for term in reversed(normal)}
    return [term for term in terms if term not in redundant.values()]


def _mentions_of_x(term: Term) -> int:
    return term.product.count("x")


def _products(d: int, order: int) -> Iterator[Term]:
    powers = list(itertools.product(range(3), repeat=d))
    single = [Factor(orders, component) for orders in powers for component in range(d)]
    for count in (1, 2):
        for factors in itertools.combinations_with_replacement(single, count):
            yield from (Term(moment, factors) for moment in powers if sum(moment) == order)
