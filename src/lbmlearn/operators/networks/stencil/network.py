"""The stencil network: central moments, corrected by finite differences of the velocity."""

import functools
import math
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Annotated, Literal, get_args

import torch
from pydantic import Field, NonNegativeInt
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.collisions.central_mrt import relax
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.central import Moments, Powers, central_moments, populations
from lbmlearn.operators.networks.base import NETWORKS, CollisionNetwork
from lbmlearn.operators.networks.stencil.differences import Differences
from lbmlearn.operators.networks.stencil.knots import interpolate, log_excess
from lbmlearn.operators.networks.stencil.terms import Term, every_term, parse, spell
from lbmlearn.operators.networks.stencil.wall import WallNetwork
from lbmlearn.registry import Count, Positive, Tau

Rate = Literal["bulk", "third", "higher"]

_USUAL_RATE = 4.0  # in its logit
_THIN = 0.5015  # the tau up to which a term of high order may act on small waves


@NETWORKS.register("stencil")
class Stencil(CollisionNetwork):
    """Relaxes central Hermite moments, and corrects them by what the 3 x 3 (x 3) block shows.

    A correction C is a weighted sum of `terms`, which vanish on a resolved flow. For each moment k,

        shear stress:  k + (rho C - k) / tau
        the others:    (1 - rate) k + rho C

    with a learned rate for the bulk stress, the third moments and the higher ones, but for those
    that are `held` at 1. Every C starts at zero and every rate at 1, which is the classical
    central-moment collision. With `magic`, the third rate starts where
    `(tau - 1/2) (1 / rate - 1/2)` has that value, and with `bulk_start` the bulk rate starts near
    that. No rate comes nearer than `margin` to 0 or 2, so every moment is damped.

    With `taus`, each of these has weights and rates of its own, which are interpolated between.
    With `walls`, the differences beside a boundary take ghost velocities. Without, C is zero there.

    With `guard`, each C and each rate's distance from 1 is multiplied by
    `1 / (1 + (|grad div u| / guard)^4)`, so that a rough cell collides by plain central moments.
    In a driven flow, so does every cell within `clearance` cells of a boundary.

    With `wall_width`, a `WallNetwork` of that width adds to the cells beside a boundary. It alone
    is then trained: all other weights are those that `init=` gives.
    """

    reach = 1
    weights: Tensor
    rates: Tensor

    def __init__(
        self,
        lattice: Lattice,
        conditions: int,
        *,
        terms: list[str] | None = None,
        held: list[Rate] | None = None,
        magic: Positive | None = None,
        bulk_start: Annotated[float, Field(gt=0, lt=2)] | None = None,
        margin: Annotated[float, Field(gt=0, lt=1)] = 0.01,
        taus: list[Tau] | None = None,
        walls: bool = False,
        guard: Positive | None = None,
        clearance: NonNegativeInt = 0,
        wall_width: Count | None = None,
    ) -> None:
        super().__init__()
        self.lattice, d = lattice, lattice.d
        if lattice.q != 3**d:
            raise InputError(f"network=stencil needs lattice=d2q9 or d3q27, not {lattice.name}")
        if terms is None:
            self.listed = every_term(d, order=2, derivatives=2) + every_term(d, 3, derivatives=2)
        else:
            self.listed = [parse(text, d) for text in terms]
        self.index = {image: n for n, term in enumerate(self.listed) for image in term.orbit()}
        if repeated := sorted(set(range(len(self.listed))) - set(self.index.values())):
            raise InputError(
                f"network.terms: '{self.listed[repeated[0]]}' stands twice, as itself or turned"
            )
        if taus is not None and (not taus or taus != sorted(set(taus))):
            raise InputError(f"network.taus={taus} must rise from each to the next")
        self.magic, self.taus, self.reads_ghosts = magic, taus, walls
        if wall_width and not walls:
            raise InputError(f"network.wall_width={wall_width} needs network.walls=true")
        if clearance and not guard:
            raise InputError(f"network.clearance={clearance} needs network.guard")
        self.guard, self.clearance = guard, clearance
        self._widest = 1 - margin
        self.learned = [rate for rate in get_args(Rate) if rate not in (held or ())]
        rows = [len(taus)] if taus else []
        for name, columns in (("weights", self.listed), ("rates", self.learned)):
            zeros = torch.zeros(*rows, len(columns), dtype=torch.float64)
            setattr(self, name, nn.Buffer(zeros) if wall_width else nn.Parameter(zeros))
        if bulk_start and "bulk" in self.learned:
            logit = math.log(bulk_start / (2 - bulk_start))
            self.rates.data[..., self.learned.index("bulk")] = logit
        self.wall = WallNetwork(lattice, wall_width) if wall_width else None

    def forward(self, f: Tensor, around: Tensor, tau: Tensor | float) -> Tensor:
        rho, u = f.sum(-1, keepdim=True), self.lattice.velocity(f)
        differences, rates = Differences(around), self.relaxation_rates(tau)
        corrected = rho
        if self.guard:
            trust = 1 / (1 + (differences.roughness() / self.guard**2).square())
            rates, corrected = [1 + trust * (rate - 1) for rate in rates], trust * rho
        after = relax(central_moments(self.lattice, f, u), tau, rates)
        for moment, correction in self._corrections(differences, tau).items():
            factor = corrected / tau if sum(moment) == 2 else corrected
            after[moment] = after[moment] + factor * correction
        return populations(self.lattice, after, u)

    def relaxation_rates(self, tau: Tensor | float) -> list[Tensor]:
        """The rates of the bulk stress, the third moments and the higher ones, each in (0, 2)."""
        logits = dict(zip(self.learned, self._at(self.rates, tau).split(1, -1), strict=False))
        if self.magic and "third" in logits:
            logits["third"] = logits["third"] + log_excess(tau) - math.log(2 * self.magic)
        one = torch.ones(1, dtype=torch.float64, device=self.rates.device)
        rates = {name: 1 + self._widest * (x / 2).tanh() for name, x in logits.items()}
        return [rates.get(name, one) for name in get_args(Rate)]

    def terms(self, tau: float | None = None) -> list[tuple[str, str, float]]:
        weights = zip(self.listed, self._at(self.weights, tau or 1.0).tolist(), strict=True)
        return [(spell(term.moment), term.product, weight) for term, weight in weights]

    def weight_scales(self, parameter: Tensor) -> Tensor:
        if self.wall:
            return super().weight_scales(parameter)
        if parameter is self.rates:
            return torch.full_like(parameter, _USUAL_RATE)
        sizes = [[_usual_size(term, tau) for term in self.listed] for tau in self.taus or [_THIN]]
        return parameter.new_tensor(sizes).view_as(parameter)

    def knot_weights(self, tau: float) -> Tensor:
        if self.wall or not self.taus:
            return super().knot_weights(tau)
        return interpolate(self.taus, torch.eye(len(self.taus), dtype=torch.float64), tau)

    def _at(self, parameter: Tensor, tau: Tensor | float) -> Tensor:
        return interpolate(self.taus, parameter, tau) if self.taus else parameter

    def _corrections(self, differences: Differences, tau: Tensor | float) -> Moments:
        at_tau = self._at(self.weights, tau).split(1, -1)
        weights: dict[Powers, dict[Term, Tensor]] = defaultdict(dict)
        for term, n in self.index.items():
            weights[term.moment][term] = at_tau[n] * Differences.scale(*term.factors)
        sums = {moment: _polynomial(terms, differences) for moment, terms in weights.items()}
        # The mean of the normal stresses is the pressure, which is left alone.
        normal = [moment for moment in sums if sum(moment) == max(moment) == 2]
        return sums | {
            one: _sum(sums[one] - sums[other] for other in normal if other != one) / len(normal)
            for one in normal
        }


def _usual_size(term: Term, tau: float) -> float:
    """A term with a single difference acts on small waves: in a stream, or if it is linear, also at
    rest. But for the stress with two derivatives, it then easily makes them grow."""
    viscosity = (tau - 0.5) / (_THIN - 0.5)
    fading = min(1.0, viscosity**-3)
    if len(term.factors) == 1:  # it corrects the viscous stress, and so scales with it
        return 2 * (min(tau, _THIN) - 0.5) * fading
    in_a_stream = not all(any(factor.orders) for factor in term.factors)
    return fading if in_a_stream and sum(term.moment) + term.derivatives > 4 else 1.0


def _polynomial(weights: dict[Term, Tensor], differences: Differences) -> Tensor:
    """The weighted sum of the products, with the commonest factors drawn out of it."""
    parts = [w * differences[t.factors[0]] for t, w in weights.items() if len(t.factors) == 1]
    pairs = {t.factors: w for t, w in weights.items() if len(t.factors) == 2}
    while pairs:
        ((common, _),) = Counter(x for pair in pairs for x in dict.fromkeys(pair)).most_common(1)
        sharing = [pair for pair in pairs if common in pair]
        inner = (pairs.pop((a, b)) * differences[b if a == common else a] for a, b in sharing)
        parts.append(differences[common] * _sum(inner))
    return _sum(parts)


def _sum(values: Iterable[Tensor]) -> Tensor:
    return functools.reduce(operator.add, values)
