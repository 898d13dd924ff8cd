"""Ten times the work against itself, and the cost of compiling. Each case has its own process."""

import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

import lbmlearn
from benchmarks.speed.rollouts import classical, ours, vortex
from benchmarks.speed.subjects import BATCH, training_task
from benchmarks.speed.timing import apart, peak_megabytes, seconds, seconds_per_step
from benchmarks.speed.training import our_epoch
from lbmlearn.analysis.tables import Row
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.lattice import D3Q27
from lbmlearn.lbm.solver import rollout

_BGK = classical("bgk")


def _bgk_cells(size: int) -> float:
    return seconds_per_step([ours(vortex(size), _BGK)])[0]


def _cumulant_cells(size: int) -> float:
    return seconds_per_step([ours(vortex(size, D3Q27), classical("cumulant", D3Q27))])[0]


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


def _cost(work: Callable[[Any], float], argument: object) -> tuple[float, float]:
    """Seconds, and the megabytes that it adds to the peak of a warmed-up process."""
    _first_calls()
    before = peak_megabytes()
    taken = work(argument)
    return taken, peak_megabytes() - before


def tenfold() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{pairs}.npz") for pairs in (10**6, 10**7)]
        for path in files:
            apart("forkserver", _write, int(path.stem), path)
        for title, work, arguments in (
            ("Cells, Sym+Cons step: 128^2 to 405^2", _learned_cells, (128, 405)),
            ("Cells, BGK step, out of the cache: 256^2 to 810^2", _bgk_cells, (256, 810)),
            ("Cells, BGK step, both beyond it: 810^2 to 2560^2", _bgk_cells, (810, 2560)),
            (
                "Cells, D3Q27 cumulant step, both beyond it: 96^3 to 207^3",
                _cumulant_cells,
                (96, 207),
            ),
            ("Steps, BGK on 256^2: 5,000 to 50,000", _steps, (5000, 50_000)),
            ("Pairs, sampling and a Naive epoch: 1 to 10 million", _epoch, (10**6, 10**7)),
            ("Pairs, reading and checking an .npz: 1 to 10 million", _read, files),
        ):
            small, large = (apart("forkserver", _cost, work, argument) for argument in arguments)
            yield {
                "Ten times the": title,
                "Seconds": f"{small[0]:.3g} to {large[0]:.3g}",
                "Time ratio": large[0] / small[0],
                "Added memory (MB)": f"{small[1]:,.0f} to {large[1]:,.0f}",
            }


def compiling() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        for title in ("Empty", "Filled"):
            yield {"Cache": title, **apart("spawn", _first_calls_of_all)}
        del os.environ["NUMBA_CACHE_DIR"]
