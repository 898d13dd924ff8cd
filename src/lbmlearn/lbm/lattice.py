"""Velocity sets, their moments and their symmetry groups."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lbmlearn.errors import InputError

CS2 = 1 / 3
"""The squared speed of sound."""


def viscosity(tau: float) -> float:
    return CS2 * (tau - 0.5)


def relaxation_time(nu: float) -> float:
    return nu / CS2 + 0.5


def spread_taus(low: float, high: float, count: int) -> list[float]:
    """`count` taus from `low` to `high`, evenly spaced in the logarithm of the viscosity."""
    ratio = (high - 0.5) / (low - 0.5)
    return [0.5 + (low - 0.5) * ratio ** (n / max(count - 1, 1)) for n in range(count)]


@dataclass(frozen=True)
class Lattice:
    """A DdQq velocity set. Populations are tensors of shape `(..., q)` in its order."""

    name: str
    velocities: tuple[tuple[int, ...], ...]
    shell_weights: tuple[float, ...]
    """The weight of a velocity, by its squared length."""

    @property
    def d(self) -> int:
        return len(self.velocities[0])

    @property
    def q(self) -> int:
        return len(self.velocities)

    @cached_property
    def c(self) -> Tensor:
        """The velocities, `(q, d)`."""
        return torch.tensor(self.velocities, dtype=torch.float64)

    @cached_property
    def w(self) -> Tensor:
        """The weights, `(q,)`."""
        return torch.tensor(self.shell_weights, dtype=torch.float64)[self.c.square().sum(1).long()]

    @cached_property
    def conserved(self) -> Tensor:
        """The rows that give mass and momentum, `(1 + d, q)`."""
        return torch.cat([torch.ones_like(self.w)[None], self.c.T])

    @cached_property
    def opposite(self) -> Tensor:
        return self.indices((-self.c).tolist())

    @cached_property
    def group(self) -> Tensor:
        """The rotations and reflections as permutations, `(g, q)`, with the identity first.

        `f[..., group[k]]` is the k-th image of `f`. There are 8 in 2D and 48 in 3D.
        """
        return torch.stack(
            [
                self.indices((self.c[:, list(axes)] * torch.tensor(signs)).tolist())
                for axes in itertools.permutations(range(self.d))
                for signs in itertools.product((1, -1), repeat=self.d)
            ]
        )

    @cached_property
    def turns(self) -> Tensor:
        """The group as matrices `(g, d, d)`, such that `c @ turns[k]` is `c[group[k]]`."""
        return (self.c.pinverse() @ self.c[self.group]).round()

    @cached_property
    def hermite2(self) -> Tensor:
        """The second Hermite tensor `c c - cs^2 I` of each velocity, `(q, d, d)`."""
        identity = torch.eye(self.d, dtype=torch.float64)
        return self.c[:, :, None] * self.c[:, None, :] - CS2 * identity

    @cached_property
    def _equilibrium_terms(self) -> tuple[Tensor, Tensor, Tensor]:
        a, b = torch.triu_indices(self.d, self.d)
        quadratic = self.hermite2[:, a, b] * torch.where(a == b, 1, 2) / (2 * CS2**2)
        return a, b, (self.w[:, None] * torch.cat([self.c / CS2, quadratic], 1)).T

    def indices(self, velocities: Sequence[Sequence[float]]) -> Tensor:
        return torch.tensor([self.velocities.index(tuple(v)) for v in velocities])

    def moments(self, f: Tensor) -> tuple[Tensor, Tensor]:
        """Density `(..., 1)` and momentum `(..., d)`."""
        return f.sum(-1, keepdim=True), f @ self.c.to(f.device, f.dtype)

    def velocity(self, f: Tensor) -> Tensor:
        rho, momentum = self.moments(f)
        return momentum / rho

    def equilibrium(self, rho: Tensor, momentum: Tensor) -> Tensor:
        """`w (rho + c . j / cs^2 + (c c - cs^2 I) : j u / (2 cs^4))`, with `j = rho u`."""
        a, b, terms = self._equilibrium_terms
        u = momentum / rho
        flux = momentum[..., a] * u[..., b]
        like = (rho.device, rho.dtype)
        return rho * self.w.to(*like) + torch.cat([momentum, flux], -1) @ terms.to(*like)

    def non_equilibrium(self, f: Tensor) -> Tensor:
        return f - self.equilibrium(*self.moments(f))

    def is_physical(self, f: Tensor) -> bool:
        """Whether every cell has a finite, positive density and moves slower than sound."""
        return bool((self.headroom(f) > 0).all())

    def headroom(self, f: Tensor) -> Tensor:
        """Positive in the cells that are physical, and in no other, `(..., 1)`."""
        rho, momentum = self.moments(f)
        return (CS2 - (momentum / rho).square().sum(-1, keepdim=True)).minimum(1 / rho)

    def largest_f_neq(self, f: Tensor) -> Tensor:
        """Each cell's largest non-equilibrium population over its density, `(..., 1)`."""
        return self.non_equilibrium(f).abs().amax(-1, keepdim=True) / f.sum(-1, keepdim=True)

    def extent(self, f: Tensor) -> tuple[float, float]:
        """The largest speed, and the largest non-equilibrium population over the density."""
        return self.velocity(f).norm(dim=-1).max().item(), self.largest_f_neq(f).max().item()


def _cubic(name: str, shell_weights: tuple[float, ...]) -> Lattice:
    cube = sorted(itertools.product((0, 1, -1), repeat=3), key=lambda v: sum(map(abs, v)))
    kept = tuple(v for v in cube if sum(map(abs, v)) < len(shell_weights))
    return Lattice(name, kept, shell_weights)


D2Q9 = Lattice(
    "d2q9",
    ((0, 0), (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)),
    (4 / 9, 1 / 9, 1 / 36),
)
D3Q19 = _cubic("d3q19", (1 / 3, 1 / 18, 1 / 36))
D3Q27 = _cubic("d3q27", (8 / 27, 2 / 27, 1 / 54, 1 / 216))
LATTICES = {lattice.name: lattice for lattice in (D2Q9, D3Q19, D3Q27)}


def get_lattice(name: str) -> Lattice:
    if name not in LATTICES:
        raise InputError(f"lattice={name!r} is unknown; choose from {', '.join(LATTICES)}")
    return LATTICES[name]
