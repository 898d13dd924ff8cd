"""Collide and stream: one step, as a pure function of the state."""

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import Links
from lbmlearn.lbm.collisions import Collide, Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.surroundings import Drive

_CELLS_AT_ONCE = 2048


def stream(lattice: Lattice, f: Tensor) -> Tensor:
    """Move each population of `(..., *shape, q)` one cell along its velocity, periodically."""
    axes = tuple(range(-lattice.d, 0))
    moved = [part.roll(c, axes) for part, c in zip(f.unbind(-1), lattice.velocities, strict=True)]
    return torch.stack(moved, -1)


def step(flow: Flow, collide: Collide, f: Tensor, time: int = 0) -> Tensor:
    """One differentiable step, from pre-collision populations `(..., *shape, q)` to the next."""
    lattice, drive = flow.lattice, flow.drive(time)
    if isinstance(collide, Collision) and collide.reach:
        post = collide.collide_field(f, flow.surroundings(collide), collide.tau, drive)
    else:
        post = collide(f)
    if flow.forcing:
        post = post + flow.forcing.to(f).push(f, drive)
    return stream_within(lattice, flow.links, post, drive)


def stream_within(lattice: Lattice, links: Links | None, post: Tensor, drive: Drive) -> Tensor:
    """Stream the post-collision populations, and apply the boundaries."""
    streamed = stream(lattice, post)
    if links is None:
        return streamed
    first = -1 - lattice.d
    return links.apply(post.flatten(first), streamed.flatten(first), drive).view_as(post)


def in_blocks(collide: Collide, f: Tensor) -> Tensor:
    """`collide(f)`, a few cells at a time, so that a network's activations stay in cache."""
    blocks = f.reshape(-1, f.shape[-1]).split(_CELLS_AT_ONCE)
    return torch.cat([collide(cells) for cells in blocks]).view(f.shape)
