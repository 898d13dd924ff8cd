"""Whether small waves grow in a uniform stream."""

import bisect
import functools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from lbmlearn.lbm import block
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.linear.jacobian import Jacobian, collide, linearise

NEUTRAL = 1e-6
"""A growth per step below this counts as none: it takes a million steps to show."""
GRID = {2: 64, 3: 16}
"""The cells a side, by dimension, of the periodic grid whose waves are tried."""
RESOLUTION = 0.0025
"""The precision to which a stable speed is found."""
TOP_SPEED = 0.5
"""The fastest stream that is tried. Sound runs at 0.577."""

_LADDER = (0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.14, 0.18, 0.26, 0.34, 0.42, TOP_SPEED)
_SQUARINGS = 27  # so a wave is followed for 2^27 steps, and its growth known to about 1e-7
_SYMMETRIC = 1e-12
_HEADINGS = {2: ((1, 0), (2, 1), (1, 1)), 3: ((1, 0, 0), (1, 1, 0), (1, 1, 1))}


def growth(
    collision: Collision, streams: Tensor, tau: float | None = None, grid: int | None = None
) -> Tensor:
    """The logarithm of the largest factor by which a step multiplies any wave, `(n,)`, in each of
    the uniform `streams`, `(n, d)`. It is zero where no wave grows, and differentiable."""
    cases = _linearised(collision, streams, tau, grid)
    return torch.stack([_growths(*case, largest_only=True).max() for case in cases])


def growth_by_wave(
    collision: Collision, streams: Tensor, tau: float | None = None, grid: int | None = None
) -> Tensor:
    """By how much the growth in a step of each wave exceeds half of `NEUTRAL`, in all `streams`, as
    one flat tensor. It rises from zero without a jump, at which an optimiser would stick."""
    cases = _linearised(collision, streams, tau, grid)
    return (torch.cat([_growths(*x, largest_only=False) for x in cases]) - NEUTRAL / 2).relu()


def headings(collision: Collision) -> Tensor:
    """The unit vectors along which streams are tried: an axis first, and one of each that the
    collision's symmetry makes alike."""
    lattice = collision.lattice
    chosen = torch.tensor(_HEADINGS[lattice.d], dtype=torch.float64)
    if not _is_symmetric(collision, collision.tau):
        chosen = (chosen @ lattice.turns).flatten(0, 1).unique(dim=0)
    return chosen / chosen.norm(dim=-1, keepdim=True)


@torch.no_grad()
def growth_at(collision: Collision, speed: float, tau: float | None = None) -> float:
    """The largest growth in streams of this speed, whichever way they run."""
    return growth(collision, (speed * headings(collision)).unique(dim=0), tau).max().item()


def stable_speed(collision: Collision, tau: float | None = None) -> float:
    """The speed up to which no wave grows, or 0 if one does at rest.

    It climbs a ladder of speeds first, since a learned collision may turn stable again higher up.
    """

    def grows(tick: int) -> bool:
        return growth_at(collision, tick * RESOLUTION, tau) > NEUTRAL

    stable = 0
    for rung in (round(speed / RESOLUTION) for speed in _LADDER):
        if grows(rung):
            stable += bisect.bisect(range(stable + 1, rung), False, key=grows)
            break
        stable = rung
    return round(stable * RESOLUTION, 12)


def _linearised(
    collision: Collision, streams: Tensor, tau: float | None, grid: int | None
) -> Iterator[tuple[Jacobian, Tensor]]:
    """For each stream, the collision's Jacobian and the waves that its symmetry leaves to try."""
    lattice, tau = collision.lattice, collision.tau if tau is None else tau
    turns = lattice.turns if _is_symmetric(collision, tau) else lattice.turns[:1]
    for stream, jacobian in zip(streams, linearise(collision, streams, tau), strict=True):
        kept = (stream @ turns == stream).all(-1).nonzero()[:, 0]
        yield jacobian, _waves(lattice, grid or GRID[lattice.d], tuple(kept.tolist()))


def _growths(jacobian: Jacobian, waves: Tensor, largest_only: bool) -> Tensor:
    """The logarithm of each wave's spectral radius, as the limit of `|A^n|^(1/n)` (Gelfand), by
    squaring. It is zero for a wave that does not grow or, if `largest_only`, cannot be the largest.

    That is a bound from above for any n, and `|trace(A^n) / q|^(1/n)` is one from below. Most waves
    are soon out of the race, which makes this several times quicker than their eigenvalues.
    """
    lattice, root = jacobian.lattice, jacobian.lattice.w.sqrt()
    zeros = above = root.new_zeros(len(waves))
    if not jacobian.blocks.isfinite().all():
        return zeros + math.inf
    # Under the weights a collision at rest is a contraction, so the bound from above is close.
    power = jacobian.amplification(waves) * (root / root[:, None])
    numbers = torch.arange(len(waves))
    for steps in (2**n for n in range(1, _SQUARINGS + 1)):
        power = power @ power
        norm = torch.view_as_real(power).flatten(1).norm(dim=-1)
        above = above + norm.log() / steps
        traces = power.diagonal(dim1=1, dim2=2).sum(-1).abs() / (lattice.q * norm)
        below = (above + traces.log() / steps).nan_to_num(-math.inf).max().item()
        racing = (above >= max(below * largest_only, NEUTRAL / 2)).nonzero()[:, 0]
        if not len(racing):
            return zeros
        power, above, numbers = power[racing], above[racing], numbers[racing]
        power = torch.view_as_complex(torch.view_as_real(power) / norm[racing, None, None, None])
    return zeros.index_copy(0, numbers, above)


@functools.cache
def _waves(lattice: Lattice, grid: int, turns: tuple[int, ...]) -> Tensor:
    """The wave vectors of a grid: one of each set that these turns, or a sign, make alike."""
    numbers = torch.cartesian_prod(*[torch.arange(grid)] * lattice.d)
    images = numbers @ lattice.turns[list(turns)].long()
    places = grid ** torch.arange(lattice.d).flip(0)
    first = (torch.cat([images, -images]) % grid * places).sum(-1).amin(0).unique()
    return numbers[first].double() * (2 * math.pi / grid)


@torch.no_grad()
def _is_symmetric(collision: Collision, tau: float) -> bool:
    """Whether it commutes with the group, on one block of cells that has no symmetry itself."""
    if not collision.reads_blocks:
        return "symmetry" in getattr(collision, "laws", ())
    lattice, turns = collision.lattice, collision.lattice.turns
    offsets = torch.tensor(block.offsets(lattice.d), dtype=torch.float64)
    f = lattice.w * (1 + 0.01 * torch.arange(lattice.q).double().square().sin())
    slopes = torch.arange(1.0, 1 + lattice.d**2, dtype=torch.float64).view(lattice.d, -1).sqrt()
    around = (0.01 * (offsets @ turns @ slopes + 1).sin()) @ turns.mT
    post = collide(collision, f[lattice.group], around, tau)
    return bool((post - post[0, lattice.group]).abs().max() < _SYMMETRIC)
