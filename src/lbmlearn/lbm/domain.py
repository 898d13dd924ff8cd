"""Calculus on a flow's grid: by Fourier modes in a periodic box, and else by differences.

Fields are `(*shape, components)`, in lattice units.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse.linalg import LinearOperator, cg
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import block, spectral
from lbmlearn.lbm.boundaries import Links
from lbmlearn.lbm.lattice import CS2

_PRESSURE_TOLERANCE = 1e-6


class Domain(ABC):
    @abstractmethod
    def gradient(self, u: Tensor, drive: float = 1.0) -> Tensor:
        """The derivatives of each component along each axis, `(..., *shape, components, axes)`.

        `drive` is the flow's factor on its moving walls.
        """

    @abstractmethod
    def balanced_density(self, u: Tensor) -> Tensor:
        """The density whose pressure keeps `u` free of divergence, so that no sound is set off."""

    @abstractmethod
    def restrict(self, fine: Tensor) -> Tensor:
        """What this grid holds of a finer one's density and velocity, `(*shape, 1 + d)`."""

    def vorticity(self, u: Tensor) -> Tensor:
        """The vorticity's component along z, `(..., *shape)`."""
        derivatives = self.gradient(u)
        return derivatives[..., 1, 0] - derivatives[..., 0, 1]

    def curl(self, u: Tensor) -> Tensor:
        """All components of the vorticity: `(..., *shape, 1)` in 2D, and three in 3D."""
        derivatives, (a, b) = self.gradient(u), torch.triu_indices(u.shape[-1], u.shape[-1], 1)
        return derivatives[..., b, a] - derivatives[..., a, b]


@dataclass(frozen=True)
class PeriodicDomain(Domain):
    """A square or a cube. A coarse grid keeps the Fourier modes that it can hold."""

    size: int
    d: int
    origin: float = 0.0
    """Cell `n` lies at `n + origin`, on every grid."""

    def gradient(self, u: Tensor, drive: float = 1.0) -> Tensor:
        return spectral.gradient(u)

    def balanced_density(self, u: Tensor) -> Tensor:
        return spectral.balanced_density(u)

    def restrict(self, fine: Tensor) -> Tensor:
        if len(fine) == self.size:
            return fine
        return spectral.resample(fine, self.size, self.d, self.origin)


@dataclass(frozen=True)
class BoundedDomain(Domain):
    """A grid of any shape, with solid cells and with walls across the `closed` axes.

    A coarse grid takes the values at the centres of its cells.
    """

    fluid: Tensor
    closed: tuple[int, ...]
    ghosts: Links | None

    def gradient(self, u: Tensor, drive: float = 1.0) -> Tensor:
        padded = block.with_halo(u, self.ghosts, drive)
        steps = torch.eye(u.shape[-1], dtype=torch.long)
        along = [
            block.shifted(padded, x.tolist()) - block.shifted(padded, (-x).tolist()) for x in steps
        ]
        return torch.stack(along, -1) / 2 * self.fluid.to(u.device)[..., None, None]

    def balanced_density(self, u: Tensor) -> Tensor:
        """The density whose pressure takes the divergence out of `u . grad u`, on the cells'
        faces."""
        advection = (self.gradient(u) @ u[..., None])[..., 0].numpy()
        fluid, axes = self.fluid.numpy(), range(self.fluid.ndim)
        faces = [fluid & np.roll(fluid, -1, axis) for axis in axes]
        for axis in self.closed:
            np.moveaxis(faces[axis], axis, 0)[-1] = False

        def divergence(fluxes: list[np.ndarray]) -> np.ndarray:
            through = [flux * face for flux, face in zip(fluxes, faces, strict=True)]
            return np.sum([x - np.roll(x, 1, axis) for axis, x in enumerate(through)], 0).ravel()

        def laplacian(flat: np.ndarray) -> np.ndarray:
            p = flat.reshape(fluid.shape)
            return -divergence([np.roll(p, -1, axis) - p for axis in axes])

        means = [(advection[..., a] + np.roll(advection[..., a], -1, a)) / 2 for a in axes]
        operator = LinearOperator((fluid.size, fluid.size), laplacian, dtype=float)
        pressure, _ = cg(operator, divergence(means), rtol=_PRESSURE_TOLERANCE)
        return 1 + torch.from_numpy(pressure).view(*fluid.shape, 1) / CS2

    def restrict(self, fine: Tensor) -> Tensor:
        factor, left = divmod(len(fine), len(self.fluid))
        if left:
            raise InputError(f"beside walls, a grid must be a whole multiple of {len(self.fluid)}")
        for axis in range(self.fluid.ndim):
            sides = (self._fluid_beside(axis, step, fine) for step in (-1, 1))
            fine = _at_centres(fine.movedim(axis, 0), factor, *sides).movedim(0, axis)
        rest = torch.eye(fine.shape[-1], dtype=fine.dtype)[0]
        return torch.where(self.fluid[..., None], fine, rest)

    def _fluid_beside(self, axis: int, step: int, fine: Tensor) -> Tensor:
        """Which cells have fluid a `step` along `axis`. That axis comes first, and the shape is
        that of `fine` once it is restricted."""
        beside = self.fluid.roll(-step, axis)
        if axis in self.closed:
            beside.movedim(axis, 0)[-1 if step > 0 else 0] = False
        for later in range(axis + 1, beside.ndim):
            beside = beside.repeat_interleave(fine.shape[later] // beside.shape[later], later)
        return beside.movedim(axis, 0)[..., None]


def _at_centres(fine: Tensor, factor: int, behind: Tensor, ahead: Tensor) -> Tensor:
    """Along the first axis. Between two cells it is cubic, and beside a wall one-sided."""
    middles = torch.arange(factor // 2, len(fine), factor)

    def blend(first: int, *weights: int) -> Tensor:
        terms = (w * fine[(middles + n) % len(fine)] for n, w in enumerate(weights, first))
        return torch.stack(list(terms)).sum(0) / sum(weights)

    if factor % 2:
        return fine[middles]
    centred = blend(-2, -1, 9, 9, -1)
    if factor > 2:
        return centred
    backward = blend(-3, 1, -5, 15, 5).where(behind, blend(-1, 1, 1))
    return centred.where(behind, blend(-1, 5, 15, -5, 1)).where(ahead, backward)
