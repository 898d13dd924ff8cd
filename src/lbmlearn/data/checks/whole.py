"""Name the mistakes that touch every pair of a dump, and measure its noise."""

import logging
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lbmlearn.data.checks import FLOAT32, ROUND_OFF
from lbmlearn.data.checks.fluid import Fluid
from lbmlearn.data.checks.quadratic import QuadraticFit
from lbmlearn.data.checks.rows import colliding
from lbmlearn.data.pairs import Pairs
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.orders import Storage, permutation, presets

log = logging.getLogger(__name__)

_MASS, _MOMENTUM = slice(0, 1), slice(1, None)
_CELLS, _MOST_EXTRA = 50_000, 12  # in which so many extra columns are looked for
_CLEARLY = 100  # times less mass must leak, before they are believed
_UNRELAXED = 0.75  # of the stress survives at tau = 4, and more from one step to the next


@dataclass(frozen=True)
class Defects:
    """Root mean squares over the density: of the changes of mass and momentum, and of the
    distance from equilibrium."""

    mass: float
    momentum: float
    f_neq: float

    @staticmethod
    def of(lattice: Lattice, pairs: Pairs) -> "Defects":
        rho = pairs.pre.sum(-1, keepdim=True)
        mass, momentum = lattice.moments((pairs.post - pairs.pre) / rho)
        f_neq = lattice.non_equilibrium(pairs.pre) / rho / lattice.w.sqrt()
        return Defects(*(x.square().mean().sqrt().item() for x in (mass, momentum, f_neq)))

    def beats(self, other: "Defects") -> bool:
        """A wrong order breaks momentum, and makes the flow's velocity look like `f_neq`."""
        momentum, other_momentum = self.momentum + ROUND_OFF, other.momentum + ROUND_OFF
        closer = self.f_neq < 0.5 * other.f_neq and momentum < 1.5 * other_momentum
        return closer or (momentum < 0.5 * other_momentum and self.f_neq < 2 * other.f_neq)

    @property
    def noisy(self) -> bool:
        return max(self.mass, self.momentum) > FLOAT32


def check_shift(storage: Storage, stored: Tensor) -> None:
    """`stored` is in the file's own storage. Rows of one fill value say nothing of it."""
    stored = stored[stored.amin(-1) < stored.amax(-1)]
    negative = (stored < 0).double().mean()
    if not storage.shifted and negative > 0.1:
        raise InputError(
            "many populations are negative, as when they are stored minus their weights. "
            "If they are, set data.shifted=true, or name their code in data.solver"
        )
    if storage.shifted and negative == 0 and (stored.sum(-1).median() - 1).abs() < 0.1:
        raise InputError(
            "the populations sum to 1, so they are not stored minus their weights. "
            "Set data.order alone, without data.solver and data.shifted"
        )


def check_cell_width(pre: Tensor, post: Tensor) -> None:
    """Refuse flat streams, read as `(n, q)`, in which each cell holds more than its populations.

    A collision keeps the sum over a cell, so the true width is the one whose sums agree.
    """
    q, change = pre.shape[1], (post - pre)[:_CELLS].flatten().nan_to_num(0, 0, 0)

    def leak(width: int) -> float:
        cells = change[: len(change) // width * width].view(-1, width)
        return cells[:, :q].sum(1).abs().mean().item()

    widths = [width for width in range(q + 1, q + _MOST_EXTRA + 1) if pre.numel() % width == 0]
    if fitting := [width for width in widths if _CLEARLY * leak(width) + ROUND_OFF < leak(q)]:
        raise InputError(
            f"each cell holds {fitting[0]} numbers, and only the first {q} are populations: mass "
            f"is kept in no other reading. The {fitting[0] - q} extra columns may be a force, as "
            "in Palabos's forced lattices. Save the populations alone"
        )


def check(storage: Storage, pairs: Pairs, post_opposite: bool = False) -> None:
    """`pairs` were read with `storage` and `post_opposite`, which are what the user says."""
    if torch.equal(pairs.pre, pairs.post):
        raise InputError(
            "pre and post are the same, so there is no collision to learn. "
            "Were they saved at the same point of the step, or is only the fluid masked?"
        )
    fluid = Fluid.of(storage.lattice, colliding(storage.lattice, pairs))
    _check_order(storage, fluid, pairs, post_opposite)
    _check_direction(fluid, pairs)


def describe(fluid: Fluid, sample: Pairs, count: int) -> None:
    """Log what the pairs hold, and what an operator cannot learn of it."""
    lattice, rho = fluid.lattice, sample.pre.sum(-1)
    log.info(
        "Read %d pairs: density %.4g to %.4g, speed up to %.3g, non-equilibrium part up to %.3g",
        *(count, rho.min(), rho.max(), *lattice.extent(sample.pre)),
    )
    defects = Defects.of(lattice, fluid.unforced(sample))
    verdict = "The pairs are noisy" if defects.noisy else "The laws hold"
    if fluid.force.any():
        verdict = "Without it, the pairs are noisy" if defects.noisy else "Without it"
        log.warning(
            "The collision adds a uniform force of (%s)%s, as Guo's scheme does. It is taken out "
            "of post: the operator learns the collision alone, and your solver adds the force",
            ", ".join(f"{x + 0:.4g}" for x in fluid.force.tolist()),
            " times the density" if fluid.per_mass else "",
        )
    log.info(
        "%s: a collision changes mass by %.2g and momentum by %.2g of the density (RMS)",
        *(verdict, defects.mass, defects.momentum),
    )
    if defects.momentum > 100 * defects.mass + ROUND_OFF:
        log.warning(
            "Momentum changes and mass does not, which is unlike noise. If a force acts in the "
            "collision, save post before it is added: the operator cannot learn it"
        )
    # What a forcing scheme leaves behind is not the collision's.
    if not fluid.force.any() and not (fit := QuadraticFit.of(lattice, sample)).holds:
        log.info("%s. experiment=gated can only approximate it: try gated_smooth", fit)
    if fluid.incompressible:
        log.warning(
            "The pairs relax to the incompressible equilibrium, as lbmpy's do by default. It does "
            "not scale with the density, so only model.scaling=false learns it to round-off"
        )


def better_orders(storage: Storage, pairs: Pairs) -> list[str]:
    """The presets in whose order the pairs are clearly more of a collision than in `storage`'s."""
    lattice, known = storage.lattice, _readings(storage, pairs)
    chosen = Defects.of(lattice, pairs)
    rivals = {name: Defects.of(lattice, reading) for name, reading in known.items()}
    return [
        name
        for name, rival in rivals.items()
        if rival.beats(chosen)
        and not any(other.beats(rival) for other in rivals.values())
        and not _is_systematic(
            lattice, Fluid.of(lattice, known[name]).unforced(known[name]), _MOMENTUM
        )
    ]


def _readings(storage: Storage, pairs: Pairs) -> dict[str, Pairs]:
    """The stored pairs, as read in the order of each solver's preset."""

    def read_as(preset: str) -> Pairs:
        other = replace(storage, order=permutation(storage.lattice, preset))
        return Pairs(*(other.restore(storage.store(f)) for f in (pairs.pre, pairs.post)))

    return {name: read_as(name) for name in presets(storage.lattice)}


def _check_order(storage: Storage, fluid: Fluid, pairs: Pairs, post_opposite: bool) -> None:
    lattice = storage.lattice
    chosen, readings = Defects.of(lattice, pairs), (pairs, *_readings(storage, pairs).values())
    unrelated = all(_is_unrelated(lattice, reading) for reading in readings)
    if unrelated or _is_systematic(lattice, pairs, _MASS):
        raise InputError(
            f"mass changes by {chosen.mass:.2g} of itself in a collision, and not as noise would. "
            "Are pre and post from the same cells and step? data.check=false trains all the same"
        )
    finding = f"momentum changes by {chosen.momentum:.2g} of the density in a collision"
    if better := better_orders(storage, pairs):
        raise InputError(
            f"data.order does not fit: {finding}. These presets fit: {', '.join(better)}"
        )
    turned = Pairs(pairs.pre, pairs.post[:, lattice.opposite])
    unforced = fluid.unforced(pairs)
    if (
        Defects.of(lattice, turned).momentum + ROUND_OFF
        < Defects.of(lattice, unforced).momentum / 10
    ):
        if post_opposite:
            raise InputError(f"{finding}, and not without data.post_opposite=true. Leave that out")
        raise InputError(
            f"{finding}, and not if post is reversed. If post has each population in its "
            "opposite's place, as in-place streaming and Palabos's lattice.collide() leave it, "
            "set data.post_opposite=true. Otherwise these are bounce-back cells"
        )
    if chosen.mass > FLOAT32 and fluid.survival(pairs) > _UNRELAXED:
        raise InputError(
            f"mass changes by {chosen.mass:.2g} of itself, and the stress hardly relaxes. Was post "
            "saved after streaming, and not right after the collision? Or data.order is wrong. "
            "For noisy pairs with tau above 4, set data.check=false"
        )
    if _is_systematic(lattice, unforced, _MOMENTUM):
        raise InputError(
            f"data.order does not fit, and no preset does: {finding}, and not at random. List the "
            "velocities in data.order or, if a force that is not uniform acts in the collision, "
            "set data.check=false"
        )


def _check_direction(fluid: Fluid, pairs: Pairs) -> None:
    """A collision moves towards equilibrium, by more than noise can hide."""
    before, after = (fluid.f_neq(f).square().sum(-1).mean() for f in (pairs.pre, pairs.post))
    imbalance = fluid.imbalance(pairs).square()
    noise = (
        3 * fluid.lattice.q * max(imbalance[:, _MASS].mean(), 3 * imbalance[:, _MOMENTUM].mean())
    )
    if after > 1.01 * before + noise:
        raise InputError(
            "post is further from equilibrium than pre, so the two look swapped. "
            "If they are, set data.swap=true"
        )


def _is_unrelated(lattice: Lattice, pairs: Pairs) -> bool:
    """Whether mass and momentum change more in a collision than from one pair to another."""
    before, change = (f @ lattice.conserved.T for f in (pairs.pre, pairs.post - pairs.pre))
    excess = change.var(0) - before.var(0)
    return bool(excess[0] > ROUND_OFF**2 and excess[1:].sum() > 0)


def _is_systematic(lattice: Lattice, pairs: Pairs, moments: slice) -> bool:
    """Whether the change of these moments is a function of the state, which noise is not."""
    change = (pairs.post - pairs.pre) @ lattice.conserved[moments].T
    if len(pairs) < 5 * lattice.q or change.abs().max() < FLOAT32 * pairs.pre.sum(-1).max():
        return False
    state = torch.cat([pairs.pre, lattice.non_equilibrium(pairs.pre)], -1)
    fitted = state @ torch.linalg.lstsq(state, change, driver="gelsd").solution
    return bool((change - fitted).square().sum() < 0.2 * change.square().sum())
