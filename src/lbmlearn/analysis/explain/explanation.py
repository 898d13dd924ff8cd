"""All that `lbmlearn explain` finds out, as data and as text."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from torch import Tensor

from lbmlearn.analysis.explain import uncertainty
from lbmlearn.analysis.explain.moments import MomentLaw, moment_laws
from lbmlearn.analysis.explain.nearest import ROUND_OFF, Match, matches
from lbmlearn.analysis.explain.polynomial import PolynomialLaw, multiplied_out
from lbmlearn.analysis.explain.sums import DOUBT, Sum, mark, spell
from lbmlearn.data.checks.quadratic import QuadraticFit
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.synthetic import options_like
from lbmlearn.lbm.lattice import relaxation_time
from lbmlearn.lbm.linear.streams import at_rest
from lbmlearn.lbm.linear.transport import Transport
from lbmlearn.operators.card import Limits
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import limits_at

_STATES, _OWN_STATES = 200, 500
_LEAST_SPEED = 0.01  # over less, an equilibrium's higher terms drown in round-off
_COUPLED = 1e-6
_RUNNERS_UP = 2


@dataclass(frozen=True)
class Explanation:
    lattice: str
    tau: float
    speed: float
    """The speed up to which the equilibria were fitted."""
    transport: Transport
    limits: Limits | None
    moments: dict[str, MomentLaw]
    classical: list[Match]
    """The classical collisions as fitted to the operator, the nearest first."""
    polynomial: PolynomialLaw | None
    corrections: dict[str, Sum]
    """What a network that can describe itself adds to each moment."""
    quadratic: QuadraticFit | None = None
    nearest_to_pairs: Match | None = None
    """The classical collision nearest to the training pairs, if those were given."""

    def __str__(self) -> str:
        sections = (
            self._summary,
            self._moments,
            self._classical,
            self._polynomial,
            self._corrections,
        )
        texts = [text for section in sections if (text := "\n".join(section()))]
        if any("?" in text for text in texts):
            texts.append(f"? marks a figure that the pairs do not determine within {DOUBT:.0%}.")
        return "\n\n".join(texts)

    def _summary(self) -> Iterator[str]:
        rest = self.transport
        yield f"A collision on {self.lattice.upper()}, at tau={self.tau:g}. At rest:"
        yield from _table(
            [
                (
                    "viscosity",
                    f"{rest.viscosity:.8g}{self._viscosity_mark('shear')}",
                    f"tau {relaxation_time(rest.viscosity):.8g}",
                ),
                ("bulk viscosity", f"{rest.bulk_viscosity:.8g}{self._viscosity_mark('bulk')}", ""),
                ("speed of sound", f"{rest.sound_speed:.8g}", ""),
            ]
        )
        if self.limits:
            yield (
                f"By its card, it holds up to a speed of {self.limits.speed:.3g}, "
                f"and is stable up to {self.limits.stable_speed:g}."
            )
        if self.quadratic and not self.quadratic.holds:
            yield f"{self.quadratic}."
            if self.polynomial:
                yield "So the polynomial below is a fit to those states, and not the law."

    def _viscosity_mark(self, group: str) -> str:
        """A viscosity goes as `1 / rate - 1 / 2`, so near a rate of 2 it asks more of the rate."""
        laws = (law for law in self.moments.values() if law.group == group)
        return max(mark(law.rate * (1 - law.rate / 2), law.rate_uncertainty) for law in laws)

    def _moments(self) -> Iterator[str]:
        yield f"Hermite moments: the rate at rest, and the equilibrium up to speed {self.speed:.3g}"
        rows = [
            (
                name,
                law.group,
                f"{law.rate:.9f}{mark(law.rate, law.rate_uncertainty)}",
                f"{law.dropped:.0e}",
                spell(law.equilibrium, 6, law.uncertainties) + (" + ?" if law.incomplete else ""),
            )
            for name, law in self.moments.items()
        ]
        yield from _table([("moment", "group", "rate", "dropped", "equilibrium / rho"), *rows])
        name, most = max(self.moments.items(), key=lambda entry: entry[1].coupling)
        if most.coupling > _COUPLED:
            yield f"Other moments feed {name} most, at a rate of up to {most.coupling:.2g}."

    def _classical(self) -> Iterator[str]:
        yield "Nearest classical collisions, by their distance over the size of a collision"
        yield from _table(
            [
                (
                    match.name,
                    f"{match.distance:.1e}",
                    " ".join(self._constants(match)),
                )
                for match in self.classical[: 1 + _RUNNERS_UP]
            ]
        )
        match, own = self.nearest_to_pairs, self.classical[0]
        if match and 2 * match.distance + ROUND_OFF < own.distance:
            yield (
                f"The training pairs themselves are nearer to {match.name}, at "
                f"{match.distance:.1e}: {' '.join(self._constants(match))}"
            )

    def _constants(self, match: Match) -> Iterator[str]:
        judged = self.nearest_to_pairs and match in (self.classical[0], self.nearest_to_pairs)
        for key, value in match.constants.items():
            doubt = mark(value, match.uncertainties[key]) if judged else ""
            yield f"{key}={value:.9g}{doubt}"

    def _polynomial(self) -> Iterator[str]:
        if law := self.polynomial:
            yield "The collision as a polynomial in the moments of f / rho, where (x) is ux:"
            errors = law.uncertainties or {}
            yield from _table(
                [
                    (f"({m})'", f"= {spell(terms, 9, errors.get(m))}")
                    for m, terms in law.after.items()
                ]
            )
            yield (
                f"{law.dropped} terms were dropped. In the training range, that changes a "
                f"population by up to {law.error:.1e}."
            )

    def _corrections(self) -> Iterator[str]:
        if self.corrections:
            yield "The network's own terms, each with its images under the lattice's symmetry"
            rows = [("moment", "weight", "term")]
            for moment, terms in self.corrections.items():
                rows += [(moment, f"{weight:+.4g}", term) for term, weight in terms.items()]
            yield from _table(rows)


def explain(operator: Operator, tolerance: float = 1e-3, pairs: Pairs | None = None) -> Explanation:
    """Measured on the operator. Its card gives the ranges, and nothing of the law.

    `pairs` are some that it was trained on. They give the states on which it is compared with
    other collisions, and each figure's uncertainty. Without them, the states are synthetic.
    """
    states = pairs.pre[:_OWN_STATES] if pairs else _synthetic_states(operator)
    speed = max(operator.card.u_max, _LEAST_SPEED)
    laws, polynomial = moment_laws(operator, speed), multiplied_out(operator, states, tolerance)
    if pairs:
        laws = uncertainty.of_moments(operator, laws, pairs)
        polynomial = polynomial and uncertainty.of_polynomial(operator, polynomial, pairs)
    corrections: dict[str, Sum] = defaultdict(dict)
    for moment, term, weight in sorted(
        operator.network.terms(operator.tau), key=lambda row: -abs(row[2])
    ):
        corrections[moment][term] = weight
    return Explanation(
        operator.lattice.name,
        operator.tau,
        speed,
        at_rest(operator),
        limits_at(operator) if operator.card.limits else None,
        laws,
        matches(operator, states),
        polynomial,
        dict(corrections),
        QuadraticFit.of(operator.lattice, pairs) if pairs else None,
        matches(operator, states, pairs.post[:_OWN_STATES])[0] if pairs else None,
    )


def _synthetic_states(operator: Operator) -> Tensor:
    source = SOURCES.build(options_like(operator.card) | {"test_size": _STATES})
    return source.load(Request(operator.teacher())).test.pre


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
