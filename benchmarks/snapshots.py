"""`python -m benchmarks.snapshots tenfold|jax_cfd`: training on snapshots, as CSV.

`jax_cfd` reads the `forced.nc` that `python -m benchmarks.forced snapshots` writes.
"""

import math
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import torch

import lbmlearn
from benchmarks.speed.timing import apart, peak_megabytes
from benchmarks.tables import print_rows
from lbmlearn.analysis.tables import Row
from lbmlearn.cli.api import OperatorResult
from lbmlearn.data.trajectories import Reference
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.lattice import D2Q9, viscosity

FIRST_SEED, CACHE = 7000, Path("outputs/cache")
_SIZE, _VISCOSITY, _INTERVAL = 256, 2e-3, 0.1
_REYNOLDS = 2000 * math.pi
_UNTESTED = ("rollouts.linear=false", "rollouts.driven=false", "rollouts.flows.taylor_green=null")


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


def jax_cfd() -> Iterator[Row]:
    """`experiment=stencil` on jax-cfd's file, and on as many references of our own."""
    physics = "data.viscosity=1e-3", "data.force=kolmogorov", "data.drag=0.1"
    theirs = _train("snapshots", "data=fields", "data.path=forced.nc", *physics)
    tau = theirs.operator.tau
    speed = _REYNOLDS * viscosity(tau) / 64
    flow = {"name": "forced_turbulence", "size": 64, "speed": speed, "duration": 4}
    options = ",".join(f"{key}:{value}" for key, value in flow.items())
    data = "data=flows", f"data.flow={{{options}}}", "data.fields=3", "data.test_fields=1"
    windows = "data.unroll=1000", "data.size=8", "data.stride=3"
    growth = "objective=velocity", "+objective.growth.weight=3"
    ours = _train("references", *data, *windows, *growth, f"tau={tau}", "tau_range=null")
    plain = CentralMRT(D2Q9, tau)
    seeds = range(FIRST_SEED, FIRST_SEED + 4)
    fields = [Reference.of_flow(flow, tau, seed, plain, 4, "auto", CACHE) for seed in seeds]
    for name, run in {"nothing": None, "own references": ours, "jax-cfd": theirs}.items():
        errors = [field.error(run.operator if run else plain) for field in fields]
        seconds = run.metrics["training_seconds"] if run else 0
        yield {"trained_on": name, "error": np.mean(errors).item(), "training_seconds": seconds}


def _train(name: str, *overrides: str) -> OperatorResult:
    with redirect_stdout(sys.stderr):
        return lbmlearn.train("experiment=stencil", *overrides, *_UNTESTED, f"out=outputs/{name}")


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
    tables = {x.__name__: x for x in (tenfold, jax_cfd)}
    if len(sys.argv) != 2 or sys.argv[1] not in tables:
        sys.exit(f"usage: python -m benchmarks.snapshots {'|'.join(tables)}")
    print_rows(tables[sys.argv[1]]())
