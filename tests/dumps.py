"""Dumps as a solver writes them, and the source that reads them."""

import numpy as np
import torch

from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.solver import step, stream
from support import collision, flow


def load(path, lattice=D2Q9, **options):
    source = SOURCES.build({"name": "file", "path": path, **options})
    return source.load(Request(collision(lattice=lattice), estimate_tau=True))


def everything(splits):
    """All the pairs side by side, `(n, 2 q)`."""
    parts = (splits.train, splits.validation, splits.test)
    return torch.cat([torch.cat([part.pre, part.post], 1) for part in parts]).numpy()


def noisy(values, level, seed=0):
    return values * (1 + level * np.random.default_rng(seed).standard_normal(values.shape))


def record(lattice, collide, f, steps):
    """Pre and post of each step of a periodic run, `(steps, *shape, q)`."""
    pre, post = [], []
    for _ in range(steps):
        pre.append(f)
        post.append(collide(f))
        f = stream(lattice, post[-1])
    return torch.stack(pre).numpy(), torch.stack(post).numpy()


def flow_states(collide, lattice=D2Q9, steps=300):
    """The cells of a young cavity `(n, q)`, which fill only a thin part of their range."""
    cavity = flow("cavity", 0.56, lattice, size={2: 24, 3: 8}[lattice.d], speed=0.08)
    f = cavity.initial()
    for _ in range(steps):
        f = step(cavity, collide, f)
    return f[cavity.fluid]


def recursive_regularized(f, tau):
    """Malaspinas's (2015) collision on D2Q9, from its Hermite coefficients."""
    rho, momentum = D2Q9.moments(f)
    (ux, uy), (cx, cy) = (momentum / rho).split(1, -1), D2Q9.c.T
    hx, hy, kept = cx**2 - 1 / 3, cy**2 - 1 / 3, (1 - 1 / tau) * D2Q9.non_equilibrium(f)
    xx, yy, xy = (kept @ h[:, None] for h in (hx, hy, cx * cy))
    xxy = rho * ux**2 * uy + 2 * ux * xy + uy * xx
    xyy = rho * ux * uy**2 + 2 * uy * xy + ux * yy
    xxyy = rho * ux**2 * uy**2 + ux**2 * yy + uy**2 * xx + 4 * ux * uy * xy
    stress = 4.5 * (xx * hx + yy * hy) + 9 * xy * cx * cy
    higher = 13.5 * (xxy * hx * cy + xyy * cx * hy) + 20.25 * xxyy * hx * hy
    return D2Q9.equilibrium(rho, momentum) + D2Q9.w * (stress + higher)


def moving(lattice, u):
    return lattice.equilibrium(torch.ones_like(u[..., :1]), u)
