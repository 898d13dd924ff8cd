"""`python -m benchmarks.snapshots`: the cost of checking ten times the snapshots, as CSV."""

import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

import lbmlearn
from benchmarks.speed.timing import apart, peak_megabytes
from benchmarks.tables import print_rows
from lbmlearn.analysis.tables import Row

_SIZE, _VISCOSITY, _INTERVAL = 256, 2e-3, 0.1


def tenfold() -> Iterator[Row]:
    """Reading snapshots of 256^2 to a grid of 64^2, with and without their check."""
    for count in (50, 500):
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "u.npy"), [_vortices(n * _INTERVAL) for n in range(count)])
            without, checked = (apart("forkserver", _read, path, x) for x in (False, True))
        yield {
            "snapshots": count,
            "reading_seconds": without[0],
            "check_seconds": checked[0] - without[0],
            "reading_megabytes": without[1],
            "check_megabytes": checked[1] - without[1],
        }


def _vortices(t: float) -> np.ndarray:
    """An exact solution: vortices that decay in a stream."""
    x, y = 2 * math.pi / _SIZE * np.indices((_SIZE, _SIZE)) - [[[0.5 * t]], [[0.25 * t]]]
    size = 0.25 * math.exp(-5 * _VISCOSITY * t)
    along_x, along_y = 2 * np.sin(x) * np.cos(2 * y), -np.cos(x) * np.sin(2 * y)
    return size * np.stack([along_x, along_y], -1) + [0.5, 0.25]


def _read(path: Path, check: bool) -> tuple[float, float]:
    """The seconds that it takes, and the megabytes that it adds to the peak."""
    torch.set_num_threads(1)
    units = {"viscosity": _VISCOSITY, "spacing": 2 * math.pi / _SIZE, "interval": _INTERVAL}
    data = lbmlearn.TrajectoryDataModule(
        "fields", path=path, check=check, tau_range=(0.5005, 0.56), **units
    )
    idle, started = peak_megabytes(), time.perf_counter()
    data.setup("fit")
    return time.perf_counter() - started, peak_megabytes() - idle


if __name__ == "__main__":
    print_rows(tenfold())
