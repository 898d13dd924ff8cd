"""Fourier tools for periodic fields `(..., *shape, components)`, in lattice units.

The grid is a square or a cube. `d` is its dimension, which a velocity's components also give.
"""

import math

import torch
from torch import Tensor

from lbmlearn.lbm.lattice import CS2, Lattice


def _grid(d: int) -> tuple[int, ...]:
    return tuple(range(-1 - d, -1))


def wavenumbers(size: int, d: int = 2) -> Tensor:
    """Whole waves across the box along each axis, `(*shape, d)`."""
    k = (torch.arange(size, dtype=torch.float64) + size // 2) % size - size // 2
    return torch.stack(torch.meshgrid(*[k] * d, indexing="ij"), -1)


def to_modes(field: Tensor, d: int = 2) -> Tensor:
    return torch.fft.fftn(field, dim=_grid(d), norm="forward")


def from_modes(modes: Tensor, d: int = 2) -> Tensor:
    return torch.fft.ifftn(modes, dim=_grid(d), norm="forward").real.contiguous()


def resample(field: Tensor, size: int, d: int = 2) -> Tensor:
    """A sharp filter: the modes below both grids' Nyquist wavenumbers, on a grid of `size`."""
    coarser = min(size, field.shape[-2])
    k = wavenumbers(coarser, d).long()
    shared = (..., *k[(2 * k.abs() < coarser).all(-1)].T, slice(None))
    modes = to_modes(field, d)
    kept = modes.new_zeros(*field.shape[: -1 - d], *[size] * d, field.shape[-1])
    kept[shared] = modes[shared]
    return from_modes(kept, d)


def gradient(u: Tensor) -> Tensor:
    """The derivatives of each component along each axis, `(..., *shape, components, axes)`."""
    size, d = u.shape[-2:]
    k, modes = 2j * math.pi / size * wavenumbers(size, d).to(u.device), to_modes(u, d)
    return torch.stack([from_modes(along * modes, d) for along in k.split(1, -1)], -1)


def vorticity(u: Tensor) -> Tensor:
    """Its component along z, `(..., *shape)`."""
    derivatives = gradient(u)
    return derivatives[..., 1, 0] - derivatives[..., 0, 1]


def energy(u: Tensor) -> Tensor:
    """The mean of `|u|^2 / 2`."""
    return u.square().flatten(-1 - u.shape[-1]).mean(-1) * u.shape[-1] / 2


def enstrophy(u: Tensor) -> Tensor:
    """The mean of `|curl u|^2 / 2`."""
    d, derivatives = u.shape[-1], gradient(u)
    return (derivatives - derivatives.mT).square().flatten(-2 - d).mean(-1) * d**2 / 4


def spectrum(u: Tensor) -> Tensor:
    """The energy of one field in each shell of whole wavenumbers, from 0 to below `n / 2`."""
    size, d = u.shape[-2:]
    shells = wavenumbers(size, d).norm(dim=-1).round().long()
    modes = to_modes(u, d).abs().square().sum(-1) / 2
    return shells.flatten().bincount(modes.flatten())[: (size + 1) // 2]


def balanced_density(u: Tensor) -> Tensor:
    """The density whose pressure keeps `u` free of divergence, so that no sound is set off."""
    (size, d), derivatives = u.shape[-2:], gradient(u)
    source = (derivatives * derivatives.mT).sum((-2, -1))[..., None]
    k2 = (2 * math.pi / size * wavenumbers(size, d)).square().sum(-1, keepdim=True)
    return 1 + from_modes(to_modes(source, d) / k2.where(k2 > 0, torch.inf), d) / CS2


def populations(lattice: Lattice, rho: Tensor, u: Tensor, tau: float) -> Tensor:
    """The equilibrium plus the viscous stress that Chapman and Enskog's expansion gives."""
    stress = torch.einsum("...ab,iab->...i", gradient(u), lattice.hermite2)
    return lattice.equilibrium(rho, rho * u) - tau / CS2 * rho * lattice.w * stress
