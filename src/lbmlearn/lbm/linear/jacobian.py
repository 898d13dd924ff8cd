"""A collision's derivative in a uniform stream, by central differences."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.lbm import block
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.hermite import hermite_basis

_STEP = 1e-6  # of a difference: round-off costs 1e-10, and a kink such as Smagorinsky's 1e-7
_NEWTON_STEPS = 3


@dataclass(frozen=True)
class Jacobian:
    """`d post(x) = sum over o of blocks[o] @ d pre(x + offsets[o])`, around the uniform `state`."""

    lattice: Lattice
    state: Tensor
    offsets: Tensor
    """`(cells, d)`: the cell itself, or its whole block if the collision has a reach."""
    blocks: Tensor
    """`(cells, q, q)`."""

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
    """`collide_block`, on the collision's device, for arguments that need only broadcast."""
    d, device = collision.lattice.d, next(collision.buffers(), f).device
    batch = torch.broadcast_shapes(f.shape[:-1], around.shape[:-2])
    f, around = f.expand(*batch, -1), around.expand(*batch, 3**d, d)
    return collision.collide_block(f.to(device), around.to(device), tau).cpu()


def without_conserved(lattice: Lattice) -> Tensor:
    """The projection `(q, q)` that takes the mass and momentum out of a column of populations."""
    basis, conserved = hermite_basis(lattice), 1 + lattice.d
    return (basis.analysis[:, conserved:] @ basis.synthesis[conserved:]).T


def own_equilibrium(collision: Collision, streams: Tensor, tau: float) -> Tensor:
    """The state of density 1 and each velocity that the collision leaves alone, by Newton's method.

    It starts from the polynomial equilibrium, and takes only the steps that help.
    """
    lattice, free = collision.lattice, without_conserved(collision.lattice)
    identity = torch.eye(lattice.q, dtype=torch.float64)

    def change(f: Tensor) -> Tensor:
        return (collide(collision, f, streams[:, None], tau) - f) @ free.T

    f = lattice.equilibrium(torch.ones_like(streams[:, :1]), streams)
    residual = change(f)
    for _ in range(_NEWTON_STEPS):
        if residual.abs().max() < _STEP**2:
            break
        slope = identity - free @ _local_derivative(collision, f, streams, tau) @ free
        trial = f + torch.linalg.solve_ex(slope, residual).result
        left = change(trial)
        helps = left.norm(dim=-1, keepdim=True) < residual.norm(dim=-1, keepdim=True)
        f, residual = trial.where(helps, f), left.where(helps, residual)
    return f


def _local_derivative(collision: Collision, f: Tensor, streams: Tensor, tau: float) -> Tensor:
    """`d post / d pre`, `(n, q, q)`, while the neighbours keep the stream's velocity."""
    directions = _directions(collision.lattice, streams)
    ahead, behind = (
        collide(collision, f[:, None] + step * directions, streams[:, None, None], tau)
        for step in (_STEP, -_STEP)
    )
    return torch.linalg.solve(directions, (ahead - behind) / (2 * _STEP)).mT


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
