"""Sums of named terms, as they are stored and printed."""

from collections import Counter
from collections.abc import Iterable

Sum = dict[str, float]
"""The coefficient of each term. The constant's term is the empty string."""

DOUBT = 0.05
"""A figure that may be off by more than this share of itself counts as undetermined."""


def mark(value: float, uncertainty: float | None) -> str:
    """What is printed after a figure."""
    return "?" if uncertainty is not None and not uncertainty <= DOUBT * abs(value) else ""


def product_name(factors: Iterable[str]) -> str:
    """`ux, ux, uy` is `ux^2 uy`."""
    powers = Counter(factors).items()
    return " ".join(name if power == 1 else f"{name}^{power}" for name, power in powers)


def spell(terms: Sum, digits: int = 6, uncertainties: Sum | None = None) -> str:
    """A sum as text: `ux^2 - 0.5 uy^2`, with `0.5?` for an undetermined coefficient."""
    words = []
    for term, coefficient in terms.items():
        size = f"{abs(coefficient):.{digits}g}" + mark(coefficient, (uncertainties or {}).get(term))
        words += ["-" if coefficient < 0 else "+", f"{'' if size == '1' and term else size} {term}"]
    text = " ".join(" ".join(words).split()).removeprefix("+ ")
    return f"-{text[2:]}" if text.startswith("- ") else text or "0"
