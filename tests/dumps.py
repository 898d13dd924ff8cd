"""Dumps as a solver writes them, and the source that reads them."""

import numpy as np
import torch

from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.solver import stream
from support import collision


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


def moving(lattice, u):
    return lattice.equilibrium(torch.ones_like(u[..., :1]), u)
