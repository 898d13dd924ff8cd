"""The stencil network: central moments, corrected by finite differences of the velocity."""

import functools
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Literal, get_args

import torch
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.collisions.central_mrt import relax
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.central import Moments, Powers, central_moments, populations
from lbmlearn.operators.networks.base import NETWORKS, Network
from lbmlearn.operators.networks.stencil.differences import Differences
from lbmlearn.operators.networks.stencil.terms import Term, every_term, parse, spell

Rate = Literal["bulk", "third", "higher"]

_WIDEST = 0.99  # of a rate from 1, so that every moment is damped


@NETWORKS.register("stencil")
class Stencil(Network):
    """Relaxes central Hermite moments, and corrects them by what the 3 x 3 (x 3) block shows.

    A correction C is a weighted sum of `terms`, which vanish on a resolved flow. For each moment k,

        shear stress:  k + (rho C - k) / tau
        the others:    (1 - rate) k + rho C

    with a learned rate for the bulk stress, the third moments and the higher ones, but for those
    that are `held` at 1. Every C starts at zero and every rate at 1, which is the classical
    central-moment collision.
    """

    head = "residual"
    equivariant = physical = True
    reach = 1

    def __init__(
        self,
        lattice: Lattice,
        conditions: int,
        *,
        terms: list[str] | None = None,
        held: list[Rate] | None = None,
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
        self.weights = nn.Parameter(torch.zeros(len(self.listed), dtype=torch.float64))
        self.learned = [rate for rate in get_args(Rate) if rate not in (held or ())]
        self.rates = nn.Parameter(torch.zeros(len(self.learned), dtype=torch.float64))

    def forward(self, f: Tensor, around: Tensor, tau: Tensor | float) -> Tensor:
        rho, u = f.sum(-1, keepdim=True), self.lattice.velocity(f)
        after = relax(central_moments(self.lattice, f, u), tau, self.relaxation_rates())
        for moment, correction in self._corrections(Differences(around)).items():
            after[moment] = after[moment] + (rho / tau if sum(moment) == 2 else rho) * correction
        return populations(self.lattice, after, u)

    def relaxation_rates(self) -> Tensor:
        """Of the bulk stress, the third moments and the higher ones, each between 0 and 2."""
        learned = dict(zip(self.learned, 1 + _WIDEST * (self.rates / 2).tanh(), strict=True))
        one = torch.ones((), dtype=torch.float64, device=self.rates.device)
        return torch.stack([learned.get(rate, one) for rate in get_args(Rate)])

    def terms(self) -> list[tuple[str, str, float]]:
        weights = zip(self.listed, self.weights.tolist(), strict=True)
        return [(spell(term.moment), term.product, weight) for term, weight in weights]

    def _corrections(self, differences: Differences) -> Moments:
        weights: dict[Powers, dict[Term, Tensor]] = defaultdict(dict)
        for term, n in self.index.items():
            weights[term.moment][term] = self.weights[n] * Differences.scale(*term.factors)
        sums = {moment: _polynomial(terms, differences) for moment, terms in weights.items()}
        # The mean of the normal stresses is the pressure, which is left alone.
        normal = [moment for moment in sums if sum(moment) == max(moment) == 2]
        return sums | {
            one: _sum(sums[one] - sums[other] for other in normal if other != one) / len(normal)
            for one in normal
        }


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
