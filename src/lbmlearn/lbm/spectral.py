"""Fourier tools for periodic fields `(..., *shape, components)`, in lattice units.

The grid is a square or a cube. `d` is its dimension, which a velocity's components also give.
Transforms take one component at a time, which keeps the memory of a large grid small.
"""

import math
from collections.abc import Iterable
from functools import reduce
from itertools import combinations, combinations_with_replacement
from typing import Any

import torch
from torch import Tensor

from lbmlearn.lbm.lattice import CS2, Lattice


def wavenumbers(size: int, d: int = 2) -> Tensor:
    """Whole waves across the box along each axis, `(*shape, d)`."""
    k = (torch.arange(size, dtype=torch.float64) + size // 2) % size - size // 2
    return torch.stack(torch.meshgrid(*[k] * d, indexing="ij"), -1)


def from_some_modes(modes: Tensor, k: Tensor, size: int) -> Tensor:
    """The real field on a grid of `size` with only the `modes` `(..., n, components)` at the
    wavenumbers `k`, n vectors that hold the opposite of each."""
    d = k.shape[-1]
    k = k.reshape(-1, d).long()
    half = k[:, -1] >= 0
    spectrum = modes.new_zeros(*modes.shape[:-2], *[size] * (d - 1), size // 2 + 1)

    def component(values: Tensor) -> Tensor:
        filled = spectrum.clone()
        filled[(..., *k[half].T)] = values[..., half]
        return torch.fft.irfftn(filled, [size] * d, norm="forward")

    return torch.stack([component(values) for values in modes.unbind(-1)], -1)


def resample(field: Tensor, size: int, d: int = 2, origin: float = 0.0) -> Tensor:
    """A sharp filter: the modes below both grids' Nyquist wavenumbers, on a grid of `size`.

    On both grids, cell `n` lies at `n + origin` cells.
    """
    highest = (min(size, field.shape[-2]) - 1) // 2
    k = torch.arange(-highest, highest + 1, device=field.device)
    shared: Any = (..., *(k.view(-1, *[1] * n) for n in range(d - 1, 0, -1)), k[highest:])

    def component(values: Tensor) -> Tensor:
        modes = _to_modes(values, d)[shared]
        if origin:
            shift = 2 * math.pi * origin * (1 / size - 1 / field.shape[-2])
            modes = modes * (1j * shift * sum(shared[1:], 0.0 * k[0].double())).exp()
        kept = modes.new_zeros(*values.shape[:-d], *[size] * (d - 1), size // 2 + 1)
        kept[shared] = modes
        return torch.fft.irfftn(kept, [size] * d, norm="forward")

    return torch.stack([component(values) for values in field.unbind(-1)], -1)


def derivative(field: Tensor, axis: int, d: int) -> Tensor:
    """The derivative of each component along `axis`. The other axes need not be whole."""
    return torch.stack([_derivative(values, axis - d) for values in field.unbind(-1)], -1)


def gradient(u: Tensor) -> Tensor:
    """The derivatives of each component along each axis, `(..., *shape, components, axes)`."""
    d = u.shape[-1]
    return torch.stack([derivative(u, axis, d) for axis in range(d)], -1)


def vorticity(u: Tensor, a: int = 0, b: int = 1) -> Tensor:
    """The vorticity that turns axis `a` towards `b`, by default that along z: `(..., *shape)`."""
    d = u.shape[-1]
    return _derivative(u[..., b], a - d) - _derivative(u[..., a], b - d)


def energy(u: Tensor) -> Tensor:
    """The mean of `|u|^2 / 2`."""
    return _half_mean_square(u.unbind(-1), u.shape[-1])


def enstrophy(u: Tensor) -> Tensor:
    """The mean of `|curl u|^2 / 2`."""
    d = u.shape[-1]
    return _half_mean_square((vorticity(u, *axes) for axes in combinations(range(d), 2)), d)


def spectrum(u: Tensor) -> Tensor:
    """The energy of one field in each shell of whole wavenumbers, from 0 to below `n / 2`."""
    size, d = u.shape[-2:]
    energies = reduce(torch.add, (_power(_to_modes(values, d)) for values in u.unbind(-1)))
    energies[..., 0] /= 2  # every other mode stands for its opposite too
    shells = _squared_wavenumbers(size, d).sqrt().round().long().flatten().to(u.device)
    return energies.new_zeros(size).index_add(0, shells, energies.flatten())[: (size + 1) // 2]


def increments(u: Tensor, cells: int) -> Tensor:
    """The longitudinal increments: each component's change over `cells` along its own axis."""
    return torch.stack([x.roll(-cells, axis) - x for axis, x in enumerate(u.unbind(-1))], -1)


def solenoidal(u: Tensor) -> Tensor:
    """The part of the velocity that is free of divergence, which leaves out any sound."""
    size, d = u.shape[-2:]
    k = wavenumbers(size, d)[..., : size // 2 + 1, :].to(u)
    k = torch.nn.functional.normalize(k * (2 * k.abs() < size), dim=-1)
    axes = tuple(range(-1 - d, -1))
    modes = torch.fft.rfftn(u, dim=axes)
    return torch.fft.irfftn(modes - k * (k * modes).sum(-1, keepdim=True), [size] * d, axes)


def balanced_density(u: Tensor) -> Tensor:
    """The density whose pressure keeps `u` free of divergence, so that no sound is set off."""
    (size, d), source = u.shape[-2:], torch.zeros_like(u[..., 0])
    for a, b in combinations_with_replacement(range(d), 2):
        along_b, along_a = _derivative(u[..., a], b - d), _derivative(u[..., b], a - d)
        source = source.addcmul(along_b, along_a, value=1 if a == b else 2)
    k2 = (2 * math.pi / size) ** 2 * _squared_wavenumbers(size, d).to(u.device)
    pressure = _to_modes(source, d) / k2.where(k2 > 0, torch.inf)
    return 1 + torch.fft.irfftn(pressure, [size] * d, norm="forward")[..., None] / CS2


def populations(lattice: Lattice, rho: Tensor, u: Tensor, tau: float) -> Tensor:
    """The populations of a periodic field: the equilibrium plus the viscous stress."""
    return chapman_enskog(lattice, rho, u, gradient(u), tau)


def chapman_enskog(
    lattice: Lattice, rho: Tensor, u: Tensor, derivatives: Tensor, tau: float
) -> Tensor:
    """The equilibrium plus the viscous stress, from the velocity's `derivatives` `(..., d, d)`."""
    stress = torch.einsum("...ab,iab->...i", derivatives, lattice.hermite2)
    return lattice.equilibrium(rho, rho * u) - tau / CS2 * rho * lattice.w * stress


def _to_modes(values: Tensor, d: int) -> Tensor:
    """The Fourier modes of one real component whose last wavenumber is not negative."""
    return torch.fft.rfftn(values, dim=tuple(range(-d, 0)), norm="forward")


def _power(modes: Tensor) -> Tensor:
    return modes.real.square() + modes.imag.square()


def _squared_wavenumbers(size: int, d: int) -> Tensor:
    """The squared wavenumber of each mode that `_to_modes` gives."""
    squares = wavenumbers(size, 1)[:, 0].square()
    outer = (squares.view(-1, *[1] * n) for n in range(1, d))
    return sum(outer, squares[: size // 2 + 1])


def _derivative(values: Tensor, dim: int) -> Tensor:
    """The derivative along `dim` by Fourier modes, without the Nyquist mode."""
    size = values.shape[dim]
    k = torch.arange(size // 2 + 1, dtype=values.dtype, device=values.device)
    factors = (2j * math.pi / size * k * (2 * k < size)).view(-1, *[1] * (-1 - dim))
    return torch.fft.irfft(factors * torch.fft.rfft(values, dim=dim), size, dim)


def _half_mean_square(components: Iterable[Tensor], d: int) -> Tensor:
    return torch.stack([x.square().mean(tuple(range(-d, 0))) for x in components]).sum(0) / 2
