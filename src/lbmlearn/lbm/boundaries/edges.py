"""Walls, inlets and outlets. Each supplies the populations that a mask `(*shape, q)` chooses."""

from collections.abc import Callable

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries.grid import address, listed
from lbmlearn.lbm.boundaries.links import Links
from lbmlearn.lbm.lattice import CS2, Lattice

_OUTLET_PULL = 0.3  # how hard the outlet holds the density at 1; harder reflects more sound


def bounce_back(lattice: Lattice, blocked: Tensor, wall_velocity: Tensor | None = None) -> Links:
    """Halfway bounce-back for the populations `blocked` that come out of a wall.

    `wall_velocity` is `(d,)`, or `(*shape, q, d)`. Without it the wall rests.
    """
    velocity = torch.zeros(lattice.d) if wall_velocity is None else wall_velocity
    return _reflect(lattice, blocked, velocity.expand(*blocked.shape, -1)[blocked])


def inlet(lattice: Lattice, unknown: Tensor, velocity: Callable[[Tensor], Tensor]) -> Links:
    """A wall that lets fluid through. `velocity` maps points `(n, d)` on it to vectors `(n, d)`."""
    cells, i = listed(unknown)
    return _reflect(lattice, unknown, velocity(cells + 0.5 - lattice.c[i] / 2))


def outlet(lattice: Lattice, unknown: Tensor, axis: int = 0) -> Links:
    """Copy what the layer before receives along `axis`, and pull the density gently towards 1:

    `f_i = copied_i + pull w_i (1 - rho)`.
    """
    cells, i = listed(unknown)
    targets = address(unknown.shape, cells, i)
    sideways = lattice.c[i].index_fill(1, torch.tensor(axis), 0)
    copied = address(unknown.shape, cells - sideways, i)[:, None]
    own_cell = (targets - i)[:, None] + torch.arange(lattice.q)
    pull = _OUTLET_PULL * lattice.w[i, None]
    weights = torch.cat([torch.ones_like(pull), -pull.expand(-1, lattice.q)], -1)
    return Links(targets, torch.cat([copied, own_cell], -1), weights, pull[:, 0])


def _reflect(lattice: Lattice, blocked: Tensor, velocity: Tensor) -> Links:
    """`f_i = post_opposite + 2 w_i c_i . u / cs^2`, at density 1: a local one would leak mass."""
    cells, i = listed(blocked)
    targets, sources = (address(blocked.shape, cells, k) for k in (i, lattice.opposite[i]))
    push = 2 * lattice.w[i] * (lattice.c[i] * velocity).sum(-1) / CS2
    walls = torch.stack([velocity, 0 * velocity], 1).double() if velocity.any() else None
    return Links(targets, sources[:, None], torch.ones_like(push)[:, None], push, None, walls)
