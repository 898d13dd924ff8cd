"""An exact solution as snapshots, for the tests of `data=fields`."""

import numpy as np

import lbmlearn

H, TIMES = 2 * np.pi / 64, np.arange(41) * 0.1
CELLS = np.arange(64)
UNITS = {"viscosity": 2e-3, "spacing": H, "interval": 0.1}
UNSTATED = {"spacing": None, "interval": None}


def wave(t, ox=0, oy=0, i=CELLS):
    """Vortices that decay in a stream, at the cells `i` plus an offset."""
    x, y = (i[:, None] + ox) * H - 0.5 * t, 2 * ((i + oy) * H - 0.25 * t)
    a = 0.25 * np.exp(-0.01 * t)
    return np.stack([0.5 + 2 * a * np.sin(x) * np.cos(y), 0.25 - a * np.cos(x) * np.sin(y)], -1)


def run(times=TIMES, **where):
    return np.array([wave(t, **where) for t in times])


def on_faces(shift, times=TIMES):
    return np.stack([run(times, ox=shift)[..., 0], run(times, oy=shift)[..., 1]], -1)


def load(path, **options):
    options = {"grid": 32, "tau_range": (0.5005, 0.56), **UNITS, **options}
    return lbmlearn.TrajectoryDataModule("fields", path=path, **options).splits


def velocities(splits):
    parts = (splits.train, splits.validation, splits.test)
    return np.concatenate([x.trajectory.u for part in parts for x in part.references])
