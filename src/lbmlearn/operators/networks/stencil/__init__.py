"""A closure that reads the velocity of its nearest neighbours."""

import functools
import operator
from collections import Counter
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.factored import Moments, central_moments, populations
from lbmlearn.lbm.lattice import CS2, Lattice
from lbmlearn.operators.networks import NETWORKS, Network
from lbmlearn.operators.networks.stencil.differences import Differences
from lbmlearn.operators.networks.stencil.terms import Term, every_term, parse, spell

_RATES = ("bulk", "third", "higher")
_SMOOTH = 1e-12  # a squared difference that keeps 0 / 0 out of a uniform flow


@NETWORKS.register("stencil")
class Stencil(Network):
    """Relaxes central moments, and corrects them by what the 3 x 3 (x 3) block shows.

    A correction C is a weighted sum of `terms`, which vanish on a resolved flow. For each moment k,

        shear stress:  k + (rho C - k) / tau
        the others:    k + rate (k_eq - k) + rho C

    with a learned rate for the bulk stress, the third moments and the higher ones. Every C starts
    at zero and every rate at 1, which is the classical central-moment collision.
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
        eddy: bool = False,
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
        self.rates = nn.Parameter(torch.zeros(len(_RATES), dtype=torch.float64))
        self.eddy = nn.Parameter(torch.zeros(1, dtype=torch.float64)) if eddy else None

    def forward(self, f: Tensor, around: Tensor, tau: Tensor | float) -> Tensor:
        rho, u = f.sum(-1, keepdim=True), self.lattice.velocity(f)
        before, differences = central_moments(self.lattice, f, u), Differences(around)
        correction = self._corrections(differences)
        shear = 1 / (tau if self.eddy is None else tau + self._eddy_tau(differences))
        bulk, third, higher = (self._rates()[n] for n in range(len(_RATES)))

        after: Moments = {}
        for moment, k in before.items():
            order = sum(moment)
            equilibrium = 0.0 if 1 in moment else CS2 ** (order // 2)
            if order < 2:
                after[moment] = equilibrium * rho
            elif order == 2:
                after[moment] = k + shear * (rho * correction.get(moment, 0.0) - k)
            else:
                rate = third if order == 3 else higher
                target = rate * equilibrium + correction.get(moment, 0.0)
                after[moment] = (1 - rate) * k + rho * target

        # The normal stresses differ by shear. Their mean is the pressure, with a rate of its own.
        normal = [moment for moment in before if sum(moment) == 2 and 2 in moment]
        was, now = (_sum(k[moment] for moment in normal) / len(normal) for k in (before, after))
        shift = (1 - bulk) * was + bulk * CS2 * rho - now
        after |= {moment: after[moment] + shift for moment in normal}
        return populations(self.lattice, after, u)

    def terms(self) -> list[tuple[str, str, float]]:
        weights = zip(self.listed, self.weights.tolist(), strict=True)
        rows = [(spell(term.moment), term.product, weight) for term, weight in weights]
        if self.eddy is not None:
            rows.append(("tau", "|ddu|^2 / sqrt(|du|^2 + |ddu|^2)", self.eddy.item()))
        return rows

    def _rates(self) -> Tensor:
        return 2 * self.rates.sigmoid()

    def _eddy_tau(self, differences: Differences) -> Tensor:
        """Like Smagorinsky's on a rough field, but smaller by `(k dx)^2` on a smooth one."""
        slope, curvature = differences.squared(1), differences.squared(2)
        return self.eddy * curvature / (slope + curvature + _SMOOTH).sqrt()

    def _corrections(self, differences: Differences) -> Moments:
        weights = {
            term: self.weights[n] * Differences.scale(*term.factors)
            for term, n in self.index.items()
        }
        return {
            moment: _polynomial(
                {t: w for t, w in weights.items() if t.moment == moment}, differences
            )
            for moment in {term.moment for term in weights}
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
