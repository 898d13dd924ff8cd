"""A collision's derivative in a uniform stream, by central differences."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.lbm import block
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.hermite import hermite_basis

_STEP = 1e-6  # of a difference: round-off costs 1e-10, and a kink such as Smagorinsky's 1e-7
_NEWTON_STEPS = 3
GLOBAL_BOX = {2: 32, 3: 16}
"""The side of the box in which a collision of unbounded reach is tried, by dimension."""


@dataclass(frozen=True)
class Jacobian:
    """`d post(x) = sum over o of blocks[o] @ d pre(x + offsets[o])`, around the uniform `state`."""

    lattice: Lattice
    state: Tensor
    offsets: Tensor
    """The offsets of the cells within the collision's reach, `(cells, d)`."""
    blocks: Tensor
    """The derivative by the populations of each of those cells, `(cells, q, q)`."""

    def amplification(self, waves: Tensor) -> Tensor:
        """What colliding and streaming multiply `exp(i k . x)` by, `(n, q, q)` for k `(n, d)`."""
        phases = (1j * (waves @ self.offsets.T)).exp()
        collision = phases @ self.blocks.flatten(1).to(phases)
        stream = (-1j * (waves @ self.lattice.c.T)).exp()
        return stream[..., None] * collision.unflatten(-1, self.blocks.shape[1:])


def linearise(collision: Collision, streams: Tensor, tau: float | None = None) -> list[Jacobian]:
    """The Jacobian at the collision's own equilibrium, for each velocity of `streams`, `(n, d)`."""
    lattice, cells = collision.lattice, 3**collision.lattice.d
    tau = collision.tau if tau is None else tau
    f = own_equilibrium(collision, streams, tau)
    if not collision.reads_blocks:
        offsets, blocks = _responses(collision, f, tau)
        return [Jacobian(lattice, f[i], offsets, blocks[i]) for i in range(len(streams))]
    blocks = _local_derivative(collision, f, streams, tau)[:, None]
    offsets = torch.zeros(1, lattice.d, dtype=torch.float64)
    if collision.reach:
        offsets = torch.tensor(block.offsets(lattice.d), dtype=torch.float64)
        centre = (offsets == 0).all(-1)[:, None, None]
        nudges = _STEP * torch.eye(cells * lattice.d, dtype=f.dtype).unflatten(1, (cells, -1))
        ahead, behind = (
            collide(collision, f[:, None], streams[:, None, None] + nudge, tau)
            for nudge in (nudges, -nudges)
        )
        by_velocity = ((ahead - behind) / (2 * _STEP)).unflatten(1, (cells, -1)).mT
        velocity_by_f = (lattice.c - streams[:, None]).mT
        blocks = centre * blocks + by_velocity @ velocity_by_f[:, None]
    return [Jacobian(lattice, f[i], offsets, blocks[i]) for i in range(len(streams))]


def collide(collision: Collision, f: Tensor, around: Tensor, tau: float) -> Tensor:
    """`collide_block`, on the collision's device, for arguments that need only broadcast.

    A collision that reads more than a block finds each state `f` all around it.
    """
    d, device = collision.lattice.d, next(collision.buffers(), f).device
    if not collision.reads_blocks:
        boxes = _boxes(collision, f, side=1 if collision.reach < math.inf else GLOBAL_BOX[d])
        return collision.collide(boxes.to(device), tau).flatten(-1 - d, -2).mean(-2).cpu()
    batch = torch.broadcast_shapes(f.shape[:-1], around.shape[:-2])
    f, around = f.expand(*batch, -1), around.expand(*batch, 3**d, d)
    return collision.collide_block(f.to(device), around.to(device), tau).cpu()


def without_conserved(lattice: Lattice) -> Tensor:
    """The projection `(q, q)` that takes the mass and momentum out of a column of populations."""
    basis, conserved = hermite_basis(lattice), 1 + lattice.d
    return (basis.analysis[:, conserved:] @ basis.synthesis[conserved:]).T


def own_equilibrium(collision: Collision, streams: Tensor, tau: float) -> Tensor:
    """The state of density 1 and each velocity that the collision leaves alone, by Newton's method.

    It starts from the polynomial equilibrium or from the Maxwellian, whichever changes less, and
    takes only the steps that help.
    """
    lattice, free = collision.lattice, without_conserved(collision.lattice)
    identity = torch.eye(lattice.q, dtype=torch.float64)

    def change(f: Tensor) -> Tensor:
        return (collide(collision, f, streams[:, None], tau) - f) @ free.T

    def better(f: Tensor, residual: Tensor, trial: Tensor) -> tuple[Tensor, Tensor]:
        left = change(trial)
        helps = left.norm(dim=-1, keepdim=True) < residual.norm(dim=-1, keepdim=True)
        return trial.where(helps, f), left.where(helps, residual)

    f = lattice.equilibrium(torch.ones_like(streams[:, :1]), streams)
    f, residual = better(f, change(f), CentralMRT(lattice, 1.0)(f))
    for _ in range(_NEWTON_STEPS):
        if residual.abs().max() < _STEP**2:
            break
        slope = identity - free @ _local_derivative(collision, f, streams, tau) @ free
        f, residual = better(f, residual, f + torch.linalg.solve_ex(slope, residual).result)
    return f


def _local_derivative(collision: Collision, f: Tensor, streams: Tensor, tau: float) -> Tensor:
    """`d post / d pre`, `(n, q, q)`, while the neighbours keep the stream's velocity."""
    directions = _directions(collision.lattice, streams)
    ahead, behind = (
        collide(collision, f[:, None] + step * directions, streams[:, None, None], tau)
        for step in (_STEP, -_STEP)
    )
    return torch.linalg.solve(directions, (ahead - behind) / (2 * _STEP)).mT


def _responses(collision: Collision, f: Tensor, tau: float) -> tuple[Tensor, Tensor]:
    """The `offsets` and `blocks` of each uniform state `f`, `(n, q)`: how a periodic box answers a
    nudge to each population of its middle cell."""
    d, q = collision.lattice.d, collision.lattice.q
    side = int(2 * collision.reach + 1) if collision.reach < math.inf else GLOBAL_BOX[d]
    offsets = side // 2 - positions((side,) * d)
    nudges = (offsets == 0).all(-1)[..., None] * _boxes(collision, _STEP * torch.eye(q).to(f), 1)
    device, boxes = next(collision.buffers(), f).device, _boxes(collision, f[:, None], side)
    ahead, behind = (
        collision.collide((boxes + x).to(device), tau).cpu() for x in (nudges, -nudges)
    )
    slopes = ((ahead - behind) / (2 * _STEP)).flatten(2, -2)
    return offsets.flatten(0, -2).double(), slopes.permute(0, 2, 3, 1)


def _boxes(collision: Collision, f: Tensor, side: int) -> Tensor:
    """A periodic box for each state of `f`, `(..., q)`, that is filled with it."""
    d = collision.lattice.d
    return f.reshape(*f.shape[:-1], *[1] * d, -1).expand(*f.shape[:-1], *[side] * d, -1)


def _directions(lattice: Lattice, streams: Tensor) -> Tensor:
    """The rows `(n, q, q)` to differentiate along: the equilibrium's tangents, then each moment.

    The choice matters only where there is no true derivative, as for KBC at its equilibrium.
    """
    rho = torch.ones_like(streams[:, :1, None])
    u, unit = streams[:, None], torch.eye(lattice.d, dtype=torch.float64)
    # The equilibrium is quadratic in u, so a central difference of any width is exact.
    by_velocity = (lattice.equilibrium(rho, u + unit) - lattice.equilibrium(rho, u - unit)) / 2
    moments = hermite_basis(lattice).synthesis[1 + lattice.d :]
    moments = (moments / moments.norm(dim=-1, keepdim=True)).expand(len(streams), -1, -1)
    return torch.cat([lattice.equilibrium(rho, u), by_velocity, moments], 1)
