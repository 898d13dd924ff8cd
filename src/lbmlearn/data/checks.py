"""Are these pairs from a collision? Name the usual mistakes, and measure the noise."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.data.pairs import Pairs
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments import projectors
from lbmlearn.lbm.orders import permutation, presets

_ROUND_OFF = 1e-13
_FLOAT32 = 3e-7


@dataclass(frozen=True)
class Defects:
    """Root mean squares over the density: of the changes of mass and momentum, and of the
    distance from equilibrium."""

    mass: float
    momentum: float
    departure: float

    @staticmethod
    def of(lattice: Lattice, pairs: Pairs) -> "Defects":
        rho = pairs.pre.sum(-1, keepdim=True)
        mass, momentum = lattice.moments((pairs.post - pairs.pre) / rho)
        departure = lattice.non_equilibrium(pairs.pre) / rho / lattice.w.sqrt()
        return Defects(*(x.square().mean().sqrt().item() for x in (mass, momentum, departure)))

    def beats(self, other: "Defects") -> bool:
        """A wrong order breaks momentum, and makes the flow's velocity look like a departure."""
        momentum, other_momentum = self.momentum + _ROUND_OFF, other.momentum + _ROUND_OFF
        closer = self.departure < 0.5 * other.departure and momentum < 1.5 * other_momentum
        return momentum < 0.5 * other_momentum or closer

    @property
    def noisy(self) -> bool:
        return max(self.mass, self.momentum) > _FLOAT32


def check_order(lattice: Lattice, stored: Pairs, order: Tensor) -> None:
    """`stored` is in the file's order, which the user says is the permutation `order`."""

    def read_as(order: Tensor) -> Pairs:
        return Pairs(stored.pre[:, order.argsort()], stored.post[:, order.argsort()])

    chosen = Defects.of(lattice, read_as(order))
    known = {name: permutation(lattice, name) for name in presets(lattice)}
    unrelated = all(_is_unrelated(lattice, read_as(o)) for o in (order, *known.values()))
    if unrelated or _is_systematic(lattice, read_as(order), slice(0, 1)):
        raise InputError(
            f"mass changes by {chosen.mass:.2g} of itself in a collision, and not as noise would. "
            "Are pre and post from the same cells and step? data.check=false trains all the same"
        )
    rivals = {name: Defects.of(lattice, read_as(preset)) for name, preset in known.items()}
    better = [
        name
        for name, rival in rivals.items()
        if rival.beats(chosen)
        and not any(other.beats(rival) for other in rivals.values())
        and not _is_systematic(lattice, read_as(known[name]), slice(1, None))
    ]
    finding = f"momentum changes by {chosen.momentum:.2g} of the density in a collision"
    if better:
        raise InputError(
            f"data.order does not fit: {finding}. These presets fit: {', '.join(better)}"
        )
    if _is_systematic(lattice, read_as(order), slice(1, None)):
        raise InputError(
            f"data.order does not fit, and no preset does: {finding}, and not at random. List the "
            "velocities in data.order or, if a force acts in the collision, set data.check=false"
        )


def check_direction(lattice: Lattice, pairs: Pairs) -> None:
    """A collision moves towards equilibrium, by more than noise can hide."""
    if torch.equal(pairs.pre, pairs.post):
        raise InputError("pre and post are the same, so there is no collision to learn")

    def energy(f: Tensor) -> float:
        return (f.square() / lattice.w).sum(-1).mean().item()

    before, after = (energy(lattice.non_equilibrium(f)) for f in (pairs.pre, pairs.post))
    mass, momentum = lattice.moments(pairs.post - pairs.pre)
    noise = 3 * lattice.q * max(mass.square().mean().item(), 3 * momentum.square().mean().item())
    if after > 1.01 * before + noise:
        raise InputError(
            "post is further from equilibrium than pre, so the two look swapped. "
            "If they are, set data.swap=true"
        )


def estimate_tau(lattice: Lattice, pairs: Pairs) -> float | None:
    """From the share `1 - 1 / tau` of the shear stress that survives, if that gives a tau."""
    shear = projectors(lattice)["shear"] / lattice.w.sqrt()
    before, after = (lattice.non_equilibrium(f) @ shear for f in (pairs.pre, pairs.post))
    tau = float(f"{1 / (1 - (before * after).sum() / before.square().sum()):.7g}")
    return tau if 0.5 < tau < 1e6 and before.abs().max() > _ROUND_OFF else None


def _is_unrelated(lattice: Lattice, pairs: Pairs) -> bool:
    """Whether mass and momentum change more in a collision than from one pair to another."""
    before, change = (f @ lattice.conserved.T for f in (pairs.pre, pairs.post - pairs.pre))
    excess = change.var(0) - before.var(0)
    return bool(excess[0] > _ROUND_OFF**2 and excess[1:].sum() > 0)


def _is_systematic(lattice: Lattice, pairs: Pairs, moments: slice) -> bool:
    """Whether the change of these moments is a function of the state, which noise is not."""
    change = (pairs.post - pairs.pre) @ lattice.conserved[moments].T
    if len(pairs) < 5 * lattice.q or change.abs().max() < _FLOAT32 * pairs.pre.sum(-1).max():
        return False
    state = torch.cat([pairs.pre, lattice.non_equilibrium(pairs.pre)], -1)
    fitted = state @ torch.linalg.lstsq(state, change, driver="gelsd").solution
    return bool((change - fitted).square().sum() < 0.2 * change.square().sum())
