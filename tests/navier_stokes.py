"""A pseudo-spectral solver of incompressible flow in a periodic square or cube.

It shares no code with lbmlearn.
"""

import numpy as np
from scipy import fft


def solve(u, viscosity, spacing, interval, snapshots, substeps):
    """`(snapshots, *shape, d)` from the velocity `u`, by RK4 with the 2/3 rule."""
    size, d = u.shape[-2:]
    axes, dt = tuple(range(1, d + 1)), interval / substeps
    waves = [fft.fftfreq(size)] * (d - 1) + [fft.rfftfreq(size)]
    k = 2 * np.pi / spacing * np.array(np.meshgrid(*waves, indexing="ij"))
    k2, kept = (k**2).sum(0), (np.abs(k) < 2 * np.pi / spacing / 3).all(0)

    def real(modes):
        return fft.irfftn(modes, [size] * d, axes)

    def rate(modes):
        v = real(modes)
        advection = sum(1j * k[a] * fft.rfftn(v[a] * v, axes=axes) for a in range(d))
        advection -= k * (k * advection).sum(0) / np.where(k2, k2, 1)
        return -advection * kept - viscosity * k2 * modes

    modes, run = fft.rfftn(np.moveaxis(u, -1, 0), axes=axes), [u]
    for _ in range(snapshots - 1):
        for _ in range(substeps):
            a = rate(modes)
            b = rate(modes + dt / 2 * a)
            c = rate(modes + dt / 2 * b)
            modes = modes + dt / 6 * (a + 2 * b + 2 * c + rate(modes + dt * c))
        run.append(np.moveaxis(real(modes), 0, -1))
    return np.array(run)
