"""Published centreline velocities of the lid-driven cavity, over the lid speed.

`marchi`: Marchi, Suero and Araki 2009, J. Braz. Soc. Mech. Sci. Eng. 31(3), 186, table 6.
`ghia`: Ghia, Ghia and Shin 1982, J. Comput. Phys. 48, 387, tables I and II.

Both are as transcribed in public sources. Ghia's values are themselves off by up to 0.009 at
Re = 100 and 0.019 at Re = 1000, so they are for plots, and errors are measured against Marchi's.
"""

import math
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from torch import Tensor

from lbmlearn.lbm.flows.cavity import Cavity

Profile = tuple[np.ndarray, np.ndarray]


def published(source: str, reynolds: float) -> list[Profile]:
    """Positions and values of u on x = 1/2 and of v on y = 1/2, or nothing for this `reynolds`."""
    column, profiles = f"re{round(reynolds)}", []
    for component in "uv":
        table = np.genfromtxt(
            Path(__file__).with_name(f"{source}_{component}.csv"), delimiter=",", names=True
        )
        names = table.dtype.names or ()
        if column in names and math.isclose(reynolds, round(reynolds), rel_tol=1e-6):
            profiles.append((table[names[0]], table[column]))
    return profiles


def published_for(source: str, flow: Cavity) -> list[Profile]:
    """The published centrelines that fit the flow, if it is a steady square cavity."""
    steady_square = flow.lattice.d == 2 and flow.period is None
    return published(source, flow.scales.reynolds) if steady_square else []


def marchi_error(flow: Cavity, u: Tensor) -> float | None:
    """The largest centreline error of `u` over the lid speed, if this flow has published values."""
    if not (profiles := published_for("marchi", flow)):
        return None
    positions, *lines = flow.centrelines_of(u)
    return max(
        float(np.abs(CubicSpline(positions, line)(at) - values).max())
        for line, (at, values) in zip(lines, profiles, strict=True)
    )
