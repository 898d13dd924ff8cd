"""The terms that may correct a moment, and which of them the lattice's symmetry ties together."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

Powers = tuple[int, ...]
"""One count for each axis: of a moment's factors `c - u`, or of a difference's orders."""

_AXES = "xyz"


class Factor(NamedTuple):
    """A finite difference of one component of the velocity. With no orders, the velocity itself."""

    orders: Powers
    component: int

    def __str__(self) -> str:
        return f"d{spell(self.orders)}(u{_AXES[self.component]})".removeprefix("d")


class Term(NamedTuple):
    """A product of one or two factors, which corrects one moment."""

    moment: Powers
    factors: tuple[Factor, ...]

    def turned(self, axes: Powers) -> "Term":
        """Its image when the axes are permuted."""

        def turn(powers: Powers) -> Powers:
            return tuple(powers[axis] for axis in axes)

        factors = (Factor(turn(x.orders), axes.index(x.component)) for x in self.factors)
        return Term(turn(self.moment), tuple(sorted(factors)))


def spell(powers: Powers) -> str:
    """`(2, 1)` is `xxy`."""
    return "".join(name * power for name, power in zip(_AXES, powers, strict=False))


def orbits(d: int, order: int, derivatives: int) -> list[list[Term]]:
    """The terms of the moments of an `order`, with at most so many `derivatives` in each.

    Terms that a permutation of the axes maps onto each other share a list, and so a weight.
    """
    turns = list(itertools.permutations(range(d)))
    found = {
        tuple(sorted({term.turned(axes) for axes in turns}))
        for term in _candidates(d, order, derivatives)
    }
    return [list(orbit) for orbit in sorted(found)]


def _candidates(d: int, order: int, derivatives: int) -> Iterator[Term]:
    every = list(itertools.product(range(3), repeat=d))
    single = [Factor(orders, component) for orders in every for component in range(d)]
    products = [*((x,) for x in single), *itertools.combinations_with_replacement(single, 2)]
    for factors in products:
        count = sum(sum(x.orders) for x in factors)
        # With fewer derivatives a term would change the equilibrium or the viscosity.
        if (2 if order == 2 or len(factors) == 1 else 1) <= count <= derivatives:
            for moment in every:
                if sum(moment) == order and _reflects_alike(moment, factors):
                    yield Term(moment, factors)


def _reflects_alike(moment: Powers, factors: tuple[Factor, ...]) -> bool:
    """Whether each reflection of an axis gives the product the sign that it gives the moment."""
    return all(
        (power + sum(x.orders[axis] + (x.component == axis) for x in factors)) % 2 == 0
        for axis, power in enumerate(moment)
    )
