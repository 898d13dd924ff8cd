"""Ten times the work against itself, and the cost of compiling. Each case has its own process."""

import math
import multiprocessing
import os
import resource
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch

import lbmlearn
from benchmarks.speed.rollouts import classical, grid, ours, vortex
from benchmarks.speed.subjects import BATCH, training_task
from benchmarks.speed.timing import seconds, seconds_per_step
from benchmarks.speed.training import our_epoch
from lbmlearn.analysis.tables import Row
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import D3Q27
from lbmlearn.lbm.solver import rollout

_MEGABYTE = 1e6 if sys.platform == "darwin" else 1e6 / 1024  # in units of `ru_maxrss`
_BGK = classical("bgk")


def _bgk_cells(size: int) -> float:
    return seconds_per_step([ours(vortex(size), _BGK)])[0]


def _learned_cells(size: int) -> float:
    return seconds_per_step([ours(vortex(size), lbmlearn.load("sym_cons"))])[0]


def _steps(count: int) -> float:
    flow = vortex(256, steps=count)
    return seconds(lambda: rollout(flow, make_stepper(flow, _BGK)))


def _epoch(pairs: int) -> float:
    return seconds(lambda: our_epoch("experiment=naive", pairs))


def _read(path: Path) -> float:
    return seconds(lambda: SOURCES.build({"name": "file", "path": path}).load(Request(_BGK)))


def _write(pairs: int, path: Path) -> None:
    pre = training_task("experiment=naive", pairs)[1].splits.train.pre
    np.savez(path, f_pre=pre, f_post=torch.cat([_BGK(block) for block in pre.split(100_000)]))


def _first_step(collision: Collision) -> float:
    return seconds(lambda: ours(vortex(8, collision.lattice), collision)(1))


def _first_calls() -> dict[str, float]:
    torch.set_num_threads(1)
    return {"First update (s)": _epoch(BATCH), "First step, BGK (s)": _first_step(_BGK)}


def _first_calls_of_all() -> dict[str, float]:
    """After the first collision, each costs only its own tracing and compiling."""
    taken = _first_calls()
    for title, collision in (
        ("D3Q27 `cumulant`", classical("cumulant", D3Q27)),
        ("D3Q27 `entropic`", classical("entropic", D3Q27)),
        ("`bgk_d3q27`", lbmlearn.load("bgk_d3q27")),
    ):
        taken[f"then {title}"] = _first_step(collision)
    return taken


def _from_rest(flow: Flow) -> float:
    """Its start needs no temporary arrays, which would hide the stepper's own."""
    start = flow.lattice.w.expand(*flow.shape, -1).contiguous()
    return seconds(make_stepper(flow, classical("bgk", flow.lattice)).advance, start, 3)


def _cost(work: Callable[[Any], float], argument: object) -> tuple[float, float]:
    """Seconds, and the megabytes that it adds to the peak of a warmed-up process."""
    _first_calls()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    taken = work(argument)
    return taken, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / _MEGABYTE


def _apart(method: str, function: Callable[..., Any], *arguments: object) -> Any:
    """A child of a fork server starts with a peak of its own, and a spawned one imports anew."""
    context = multiprocessing.get_context(method)
    context.set_forkserver_preload([__name__])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def tenfold() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{pairs}.npz") for pairs in (10**6, 10**7)]
        for path in files:
            _apart("forkserver", _write, int(path.stem), path)
        for title, work, arguments in (
            ("Cells, Sym+Cons step: 128^2 to 405^2", _learned_cells, (128, 405)),
            ("Cells, BGK step, out of the cache: 256^2 to 810^2", _bgk_cells, (256, 810)),
            ("Cells, BGK step, both beyond it: 810^2 to 2560^2", _bgk_cells, (810, 2560)),
            ("Steps, BGK on 256^2: 5,000 to 50,000", _steps, (5000, 50_000)),
            ("Pairs, sampling and a Naive epoch: 1 to 10 million", _epoch, (10**6, 10**7)),
            ("Pairs, reading and checking an .npz: 1 to 10 million", _read, files),
        ):
            small, large = (_apart("forkserver", _cost, work, argument) for argument in arguments)
            yield {
                "Ten times the": title,
                "Seconds": f"{small[0]:.3g} to {large[0]:.3g}",
                "Time ratio": large[0] / small[0],
                "Added memory (MB)": f"{small[1]:,.0f} to {large[1]:,.0f}",
            }


def memory() -> Iterator[Row]:
    for flow in (vortex(1536), vortex(128, D3Q27)):
        field = math.prod(flow.shape) * flow.lattice.q * 8 / 1e6
        added = _apart("forkserver", _cost, _from_rest, flow)[1]
        yield {
            "Grid": grid(flow),
            "A field (MB)": field,
            "Peak (MB)": added,
            "Copies": added / field,
        }


def compiling() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        for title in ("Empty", "Filled"):
            yield {"Cache": title, **_apart("spawn", _first_calls_of_all)}
        del os.environ["NUMBA_CACHE_DIR"]
