"""A collision's transport coefficients at rest, and their spread in a stream."""

from dataclasses import astuple

import torch
from torch import Tensor

from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.linear.jacobian import linearise
from lbmlearn.lbm.linear.stability import headings
from lbmlearn.lbm.linear.transport import Transport, transport


@torch.no_grad()
def at_rest(collision: Collision) -> Transport:
    """The transport coefficients of a fluid at rest, for waves along x."""
    x = torch.eye(collision.lattice.d, dtype=torch.float64)[:1]
    return transport(linearise(collision, 0 * x)[0], x[0])


@torch.no_grad()
def in_streams(collision: Collision, speed: float, tau: float | None = None) -> Tensor:
    """The fields of `Transport`, `(n, 3)`, for waves along and across each stream of a speed."""
    directions = headings(collision)
    jacobians = linearise(collision, speed * directions, tau)
    rows = [
        astuple(transport(jacobian, wave))
        for along, jacobian in zip(directions, jacobians, strict=True)
        for wave in (along, torch.linalg.svd(along[None]).Vh[1])
    ]
    return torch.tensor(rows, dtype=torch.float64)
