"""Viscosity and sound, from the long waves of the linearised step."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.lbm.linear.jacobian import Jacobian, without_conserved


@dataclass(frozen=True)
class Transport:
    """Transport coefficients in lattice units. Sound is the mean of the waves that run with the
    stream and against it."""

    viscosity: float
    bulk_viscosity: float
    sound_speed: float


def transport(jacobian: Jacobian, heading: Tensor) -> Transport:
    """The transport coefficients of long waves along the unit vector `heading`."""
    advection, diffusion = _expansion(jacobian, heading)
    if not diffusion.isfinite().all():
        return Transport(math.nan, math.nan, math.nan)
    speeds, modes = torch.linalg.eig(advection)
    damping = torch.linalg.solve_ex(modes, diffusion.to(modes) @ modes).result.diagonal().real
    against, *shear, along = speeds.real.argsort().tolist()
    viscosity = damping[shear].mean().item()
    return Transport(
        viscosity,
        (damping[against] + damping[along]).item() - (2 - 2 / len(heading)) * viscosity,
        (speeds[along] - speeds[against]).real.item() / 2,
    )


def viscosity_at_rest(jacobian: Jacobian, heading: Tensor) -> Tensor:
    """The viscosity of `transport` where there is no stream, in a form that is differentiable."""
    of_momentum = _expansion(jacobian, heading)[1][1:, 1:]
    return (of_momentum.trace() - heading @ of_momentum @ heading) / (len(heading) - 1)


def _expansion(jacobian: Jacobian, heading: Tensor) -> tuple[Tensor, Tensor]:
    """The matrices `advection` and `diffusion`, which act on mass and momentum.

    For a wave number k the step is `A0 - i k A1 - k^2 A2 + ...`. Perturbation theory gives its
    action as `exp(-i k advection - k^2 diffusion)`: Chapman and Enskog's expansion, on numbers.
    A collision that leaks mass or momentum counts as if it did not.
    """
    lattice, free = jacobian.lattice, without_conserved(jacobian.lattice)
    identity = torch.eye(lattice.q, dtype=torch.float64)
    centre = (jacobian.offsets == 0).all(-1)[:, None, None]
    blocks = free @ jacobian.blocks + centre * (identity - free)
    travel = ((lattice.c - jacobian.offsets[:, None]) @ heading)[..., None]
    a0, a1, a2 = ((travel**n / math.factorial(n) * blocks).sum(0) for n in range(3))

    # With `slow` on the conserved moments, `I - a0` becomes invertible.
    slow = identity - free
    resolvent = torch.linalg.inv_ex(identity - a0 + slow).inverse
    moments = lattice.conserved
    equilibria = resolvent @ slow @ moments.pinverse()
    relaxing = (identity - equilibria @ moments) @ resolvent @ (identity - equilibria @ moments)
    advection = moments @ a1 @ equilibria
    diffusion = moments @ (a2 + a1 @ relaxing @ a1) @ equilibria - advection @ advection / 2
    return advection, diffusion
