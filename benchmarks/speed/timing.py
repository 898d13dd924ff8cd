"""Clocks and the machine's limits."""

import functools
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from lbmlearn.analysis.tables import Row
from lbmlearn.kernels import processor

Advance = Callable[[int], object]
"""Takes so many steps."""

THREADS = (1, 2)
_ROUNDS = 3
_DURATION = 0.08  # seconds
_FEWEST_STEPS = 16
_BEYOND_THE_CACHE = 25_000_000  # float64 values


@contextmanager
def threads(count: int) -> Iterator[None]:
    """For torch, for this package, and for every OpenMP and BLAS library that is loaded."""
    torch.set_num_threads(count)
    with threadpool_limits(count):
        yield


def seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def apart(method: str, function: Callable[..., Any], *arguments: object) -> Any:
    """A child of a fork server starts with a peak of its own, and a spawned one imports anew."""
    context = multiprocessing.get_context(method)
    context.set_forkserver_preload([function.__module__])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def seconds_per_step(rivals: Sequence[Advance]) -> list[float]:
    """For each, the best of a few runs, less the best time of a call that takes no step.

    They take turns, so that a slow spell of the machine falls on all of them.
    """
    counts = np.array([_steps_for(advance) for advance in rivals])
    rounds = [
        [
            (seconds(advance, n), seconds(advance, 0))
            for advance, n in zip(rivals, counts.tolist(), strict=True)
        ]
        for _ in range(_ROUNDS)
    ]
    busy, idle = np.min(rounds, 0).T
    return ((busy - idle) / counts).tolist()


def _steps_for(advance: Advance) -> int:
    """So many as take about `_DURATION`, once all is compiled."""
    advance(1)
    steps = _FEWEST_STEPS
    while (taken := seconds(advance, steps)) < _DURATION / 2:
        steps *= 4
    return max(_FEWEST_STEPS, round(steps * _DURATION / taken))


@functools.cache
def matmul_peak(count: int) -> float:
    """Float64 operations a second in a large product: the best of NumPy's and torch's runs."""
    size = 2000
    a = np.random.default_rng(0).random((size, size))
    with threads(count):
        best = min(seconds(lambda x: x @ x, x) for x in (a, torch.from_numpy(a)) * 5)
    return 2 * size**3 / best


@functools.cache
def bandwidth(count: int) -> float:
    """Bytes read and written a second, at best, in scaling a large array in place."""
    a = torch.from_numpy(np.ones(_BEYOND_THE_CACHE))
    with threads(count):
        return 2 * a.nbytes / min(seconds(a.mul_, 1.0001) for _ in range(20))


def limits() -> Iterator[Row]:
    for count in THREADS:
        yield {
            "Processor": f"{processor.NAME}, {64 * processor.REGISTER_LANES}-bit vectors",
            "Threads": count,
            "Matmul peak (GFLOP/s)": matmul_peak(count) / 1e9,
            "Memory bandwidth (GB/s)": bandwidth(count) / 1e9,
        }
