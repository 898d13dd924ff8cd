"""From the arrays of a snapshot, as a solver saves them, to the velocity at the cells' centres."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from lbmlearn.data.readers.layout import Face
from lbmlearn.data.readers.snapshots import Components
from lbmlearn.errors import InputError


@dataclass(frozen=True)
class Centring:
    closed: tuple[int, ...] = ()
    """The axes that end on resting walls. Any other is periodic."""
    staggered: Face | None = None
    halo: tuple[int, int] = (0, 0)
    """The cells to cut off before and after the grid, along every axis."""
    scale: float = 1.0
    stream: tuple[float, float] = (0.0, 0.0)
    """The mean velocity, for a snapshot of the vorticity."""

    def cut(self, values: np.ndarray) -> np.ndarray:
        before, after = self.halo
        return values[tuple(slice(before, max(before, size - after)) for size in values.shape)]

    def shape(self, components: Components) -> tuple[int, ...]:
        """The cells along each axis, of which a staggered component has one more face."""
        return tuple(np.min([self.cut(part).shape for part in components], 0).tolist())

    def velocity(self, components: Components, solid: np.ndarray, spacing: float) -> np.ndarray:
        """The velocity `(*shape, d)` at the cells' centres, zero in the `solid` ones."""
        parts = [self.scale * self.cut(part) for part in components]
        if len(parts) == 1:
            if self.closed or solid.any() or solid.ndim != 2:
                raise InputError("the vorticity gives the velocity only in 2D, and with no wall")
            return _from_vorticity(parts[0], spacing) + self.stream
        if self.staggered:
            parts = [self._off_faces(part, axis, solid) for axis, part in enumerate(parts)]
        u = np.stack(parts, -1)
        u[solid] = 0
        return u

    def _off_faces(self, faces: np.ndarray, axis: int, solid: np.ndarray) -> np.ndarray:
        """One component at the centres: by Fourier modes if periodic, or else the faces' mean."""
        way, size = 1 if self.staggered == "lower" else -1, solid.shape[axis]
        faces = faces.take(range(size), axis)
        if axis in self.closed or solid.any():
            # Beyond a wall the roll brings in the opposite wall's face, where nothing flows either.
            faces = np.where(solid | np.roll(solid, way, axis), 0, faces)
            return (faces + np.roll(faces, -way, axis)) / 2
        turn = np.exp(1j * np.pi * way * fft.rfftfreq(size))
        return np.moveaxis(fft.irfft(turn * fft.rfft(np.moveaxis(faces, axis, -1)), size), -1, axis)


def _from_vorticity(vorticity: np.ndarray, spacing: float) -> np.ndarray:
    nx, ny = vorticity.shape
    kx, ky = 2 * np.pi * fft.fftfreq(nx, spacing)[:, None], 2 * np.pi * fft.rfftfreq(ny, spacing)
    squares = kx**2 + ky**2
    potential = 1j * fft.rfft2(vorticity) / np.where(squares, squares, np.inf)
    return np.stack([fft.irfft2(k * potential, (nx, ny)) for k in (ky, -kx)], -1)
