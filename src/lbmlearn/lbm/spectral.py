"""Fourier tools for periodic square fields `(..., n, n, components)`, in lattice units."""

import math

import torch
from torch import Tensor

from lbmlearn.lbm.lattice import CS2, Lattice

_GRID = (-3, -2)


def wavenumbers(size: int) -> Tensor:
    """Whole waves across the box along x and y, `(n, n, 2)`."""
    k = (torch.arange(size, dtype=torch.float64) + size // 2) % size - size // 2
    return torch.stack(torch.meshgrid(k, k, indexing="ij"), -1)


def to_modes(field: Tensor) -> Tensor:
    return torch.fft.fftn(field, dim=_GRID, norm="forward")


def from_modes(modes: Tensor) -> Tensor:
    return torch.fft.ifftn(modes, dim=_GRID, norm="forward").real.contiguous()


def coarsen(field: Tensor, size: int) -> Tensor:
    """A sharp filter: the modes below the Nyquist wavenumber of `size`, on that grid."""
    k = wavenumbers(size).long()
    kept = to_modes(field)[..., k[..., 0], k[..., 1], :]
    return from_modes(kept * (2 * k.abs() < size).all(-1, keepdim=True))


def gradient(field: Tensor) -> Tensor:
    """The derivatives along x and y, `(..., n, n, components, 2)`."""
    size = field.shape[-2]
    k = (2j * math.pi / size * wavenumbers(size).to(field.device)).unsqueeze(-1)
    return torch.stack([from_modes(k[..., axis, :] * to_modes(field)) for axis in (0, 1)], -1)


def vorticity(u: Tensor) -> Tensor:
    """`(..., n, n)`."""
    derivatives = gradient(u)
    return derivatives[..., 1, 0] - derivatives[..., 0, 1]


def energy(u: Tensor) -> Tensor:
    """The mean of `|u|^2 / 2`."""
    return u.square().sum(-1).mean((-2, -1)) / 2


def spectrum(u: Tensor) -> Tensor:
    """The energy of one field in each shell of whole wavenumbers, from 0 to below `n / 2`."""
    shells = wavenumbers(len(u)).norm(dim=-1).round().long()
    modes = to_modes(u).abs().square().sum(-1) / 2
    return shells.flatten().bincount(modes.flatten())[: (len(u) + 1) // 2]


def balanced_density(u: Tensor) -> Tensor:
    """The density whose pressure keeps `u` free of divergence, so that no sound is set off."""
    size, derivatives = u.shape[-2], gradient(u)
    source = (derivatives * derivatives.mT).sum((-2, -1))[..., None]
    k2 = (2 * math.pi / size * wavenumbers(size)).square().sum(-1, keepdim=True)
    return 1 + from_modes(to_modes(source) / k2.where(k2 > 0, torch.inf)) / CS2


def populations(lattice: Lattice, rho: Tensor, u: Tensor, tau: float) -> Tensor:
    """The equilibrium plus the viscous stress that Chapman and Enskog's expansion gives."""
    stress = torch.einsum("...ab,iab->...i", gradient(u), lattice.hermite2)
    return lattice.equilibrium(rho, rho * u) - tau / CS2 * rho * lattice.w * stress
