"""Find the rows of a dump that are no fluid collision, and tell what they are instead.

Any collision keeps mass and momentum, and shrinks the shear stress by one factor `1 - 1 / tau`
that depends on nothing but the cell's state. A row is at fault only if it breaks one of these by
far more than the dump's own noise. That it looks like a wall is never enough: fluid at rest is
left unchanged, a shear flow near tau = 1/2 is mirrored, and tau = 1 gives an equilibrium.
"""

import math
from collections.abc import Iterable
from enum import IntEnum

import torch
from torch import Tensor

from lbmlearn.data.checks import ROUND_OFF, dot
from lbmlearn.data.checks.fluid import Fluid, rounding, shear_basis
from lbmlearn.data.pairs import Pairs
from lbmlearn.lbm.lattice import Lattice


class Cause(IntEnum):
    """A row that fits several gets the first."""

    NONE = 0
    UNUSABLE = 1
    TOTAL = 2
    UNCHANGED = 3
    BOUNCED = 4
    MIRRORED = 5
    EQUILIBRIUM = 6
    MASS = 7
    MOMENTUM = 8
    RATE = 9


FINDINGS = {
    Cause.UNUSABLE: "have a population that is missing, not finite or not positive",
    Cause.TOTAL: "are far denser than all the others, as a table's total or a fill value is",
    Cause.UNCHANGED: "are left unchanged away from equilibrium, as solid or ghost cells are",
    Cause.BOUNCED: "are reversed, as bounce-back cells at a wall are",
    Cause.MIRRORED: "are mirrored, as cells at a slip wall are",
    Cause.EQUILIBRIUM: "are set to an equilibrium, as cells at an inlet, an outlet or a lid are",
    Cause.MASS: "change their mass, as cells at an inlet, an outlet or a wall do",
    Cause.MOMENTUM: "change their momentum, as under a local force or in a porous cell",
    Cause.RATE: "relax unlike the others, as a sponge layer, a boundary or a table's mean does",
}

_MARGIN = 6  # tolerances over the noise's 90th percentile: ten standard deviations or more
_TAIL = 20  # medians, beyond which a value is not counted as noise
_COARSEST_DIGIT = 1e-3  # the tolerance of shifted populations that are printed with five digits
_RESOLVED = 3  # tolerances, from which a stress shows its rate
_RATE_STEP = 0.02  # the least change of 1 / tau that marks another kind of cell
_RATE_SLOPE = 10  # entropic and subgrid rates move by less than this times |f_neq|
_EQUILIBRIA_GAP = 10  # equilibria differ by less than this times u^2, or u^4 in the stress
_FAR = 0.01  # an |f_neq| that even the slowest rate changes in float32
_DENSITY_JUMP = 4
_LARGEST = 1e100  # as good as infinite: its powers overflow


def unusable(pairs: Pairs) -> Tensor:
    """The `Cause` of each pair, as far as its numbers alone tell."""
    f = torch.cat([pairs.pre, pairs.post], -1)
    sound = (f.amin(-1) > 0) & (f.amax(-1) < _LARGEST)
    return torch.where(sound, Cause.NONE, Cause.UNUSABLE).to(torch.int8)


def colliding(lattice: Lattice, pairs: Pairs) -> Pairs:
    """The pairs to take medians of: solid cells and fluid at rest may well be most of a dump."""
    tiny = 100 * ROUND_OFF * pairs.pre.sum(-1)
    changed, unlike_a_wall = (
        (pairs.post - f).norm(dim=-1) > tiny for f in (pairs.pre, pairs.pre[:, lattice.opposite])
    )
    rows = (changed & unlike_a_wall).nonzero()[:, 0]
    return pairs[rows] if len(rows) else pairs


def totals(rho: Tensor) -> Tensor:
    """Which densities lie above a gap in the upper half of them."""
    high = rho[rho > (median := rho.median())]
    if not len(high) or high.max() < _DENSITY_JUMP * median:
        return torch.zeros_like(rho, dtype=torch.bool)
    ladder = torch.cat([median[None], high.sort().values])
    above = ladder[1:][ladder[1:] > _DENSITY_JUMP * ladder[:-1]]
    return rho >= (above[0] if len(above) else torch.inf)


class Screen:
    """Measures the noise and the shear rate of `sample`, and holds any pairs to them."""

    def __init__(self, lattice: Lattice, sample: Pairs) -> None:
        sample = colliding(lattice, sample)
        self.lattice, self.fluid = lattice, Fluid.of(lattice, sample)
        imbalance = self.fluid.imbalance(sample).norm(dim=-1)
        self.noise = _ceiling(imbalance)
        self.relative_noise = min(_ceiling(imbalance / self._amplitude(sample)), _COARSEST_DIGIT)
        self.stress_noise = _ceiling(self.fluid.stray_stress(sample))
        self.quartic: float = _EQUILIBRIA_GAP

        law_limit, limit = self._limits(sample)
        before, after = self.fluid.stress(sample.pre), self.fluid.stress(sample.post)
        size, change = before.norm(dim=-1), (after - before).norm(dim=-1)
        telling = (imbalance < law_limit) & (size > _RESOLVED * limit) & (change > limit)
        self._fit_rate(sample[telling.nonzero()[:, 0]])

    def _fit_rate(self, pairs: Pairs) -> None:
        """The share of the stress that survives, how much it varies, and at which stresses."""
        # Without a pair that shows a rate, every comparison fails and none is faulted for its own.
        self.survival = self.spread = self.lowest = self.highest = math.nan
        if not len(pairs):
            return
        before, after = self.fluid.stress(pairs.pre), self.fluid.stress(pairs.post)
        size = before.norm(dim=-1)
        self.survival = (dot(before, after) / size**2).median().item()
        miss = (after - self.survival * before).norm(dim=-1)
        speed = self.lattice.velocity(pairs.pre).norm(dim=-1)
        self.quartic = min(self.quartic, _ceiling((miss + ROUND_OFF) / (speed + ROUND_OFF) ** 4))
        excess = (miss - self._limits(pairs)[1]).clamp(min=0) / size
        self.spread = _TAIL * excess.median().item()
        # A viscosity that follows the stress is unusual only outside of the usual stresses.
        usual = size[excess <= self.spread]
        self.lowest = usual.quantile(0.01).item() if self.spread else 0.0
        self.highest = usual.quantile(0.99).item()

    def causes(self, blocks: Iterable[Pairs]) -> Tensor:
        """The `Cause` of each pair.

        A rate a little off may be the collision's own. Such rows count only in a dump where
        some rate is beyond doubt, as a sponge layer's weak edge does by its strong middle.
        """
        causes, doubtful, proof = map(torch.cat, zip(*map(self._judge, blocks), strict=True))
        return causes if proof.any() else causes.masked_fill(doubtful, Cause.NONE)

    def _judge(self, pairs: Pairs) -> tuple[Tensor, Tensor, Tensor]:
        """For each pair: its fault, whether only its rate is off, and whether that is certain."""
        law_limit, limit = self._limits(pairs)
        f_neq = self.fluid.f_neq(pairs.pre)
        before, after = f_neq @ shear_basis(self.lattice), self.fluid.stress(pairs.post)
        size, distance = before.norm(dim=-1), f_neq.norm(dim=-1)
        miss = (after - self.survival * before).norm(dim=-1) - limit

        lawless = self.fluid.imbalance(pairs).norm(dim=-1) > law_limit
        change = (after - before).norm(dim=-1)
        frozen = (miss > 0) & (change < limit) & (_RESOLVED * change < miss + limit)
        far = distance > _FAR + _EQUILIBRIA_GAP * self.lattice.velocity(pairs.pre).square().sum(-1)
        certain = lawless | frozen | (far & (pairs.pre == pairs.post).all(-1))
        doubtful = ~certain & (miss > self.spread * size)

        causes = torch.zeros(len(pairs), dtype=torch.int8)
        rows = (certain | doubtful).nonzero()[:, 0]
        causes[rows] = self._name(pairs[rows])
        leeway = _RATE_STEP + _RATE_SLOPE * distance * (causes == Cause.RATE)
        proof = doubtful & (miss > leeway * size) & (self.lowest < size) & (size < self.highest)
        return causes, doubtful, proof

    def _name(self, pairs: Pairs) -> Tensor:
        lattice, (limit, stress_limit) = self.lattice, self._limits(pairs)
        rho, change = pairs.pre.sum(-1), pairs.post - pairs.pre
        imbalance = self.fluid.imbalance(pairs)

        def vanishes(x: Tensor) -> Tensor:
            return x.norm(dim=-1) < limit * rho

        flips = 1 - 2 * torch.eye(lattice.d)
        mirrors = torch.stack([lattice.indices((lattice.c * flip).tolist()) for flip in flips])
        signs = {
            Cause.UNCHANGED: vanishes(change),
            Cause.BOUNCED: vanishes(change + change[:, lattice.opposite]),  # a wall may move
            Cause.MIRRORED: vanishes(pairs.post - pairs.pre[:, mirrors].transpose(0, 1)).any(0),
            Cause.EQUILIBRIUM: self.fluid.stress(pairs.post).norm(dim=-1) < stress_limit,
            Cause.MASS: imbalance[:, 0].abs() > limit,
            Cause.MOMENTUM: imbalance.norm(dim=-1) > limit,
        }
        causes = torch.full((len(pairs),), Cause.RATE, dtype=torch.int8)
        for cause in reversed(signs):
            causes[signs[cause]] = cause
        return causes

    def _limits(self, pairs: Pairs) -> tuple[Tensor, Tensor]:
        """What noise may do to each pair's mass and momentum, and to its stress."""
        noise = (
            self.noise + _MARGIN * rounding(pairs) + self.relative_noise * self._amplitude(pairs)
        )
        speed = self.lattice.velocity(pairs.pre).norm(dim=-1)
        push = self.fluid.force.norm() / (1 if self.fluid.per_mass else pairs.pre.sum(-1))
        # Forcing schemes differ in the stress that they add, as equilibria do in theirs.
        unknown = self.quartic * speed**4 + _EQUILIBRIA_GAP * push * (speed + push)
        return noise, noise.clamp(min=self.stress_noise) + unknown

    def _amplitude(self, pairs: Pairs) -> Tensor:
        """The size of `f - w`, with which the round-off of a solver that stores it grows."""
        return (pairs.pre - self.lattice.w).norm(dim=-1).clamp(ROUND_OFF, 1)


def _ceiling(errors: Tensor) -> float:
    """A bound on the noise in `errors`, of which up to half may be something else."""
    return _MARGIN * errors[errors <= _TAIL * errors.median()].quantile(0.9).item()
