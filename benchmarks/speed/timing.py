"""Clocks and the machine's limits."""

import functools
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from lbmlearn.analysis.tables import Row

Advance = Callable[[int], object]
"""Takes so many steps."""

THREADS = (1, 2)
_ROUNDS = 3
_DURATION = 0.08  # seconds
_FEWEST_STEPS = 12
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


def seconds_per_step(rivals: Sequence[Advance]) -> list[float]:
    """For each, the median of a few runs, less the time of a call that takes no step.

    They take turns, so that a slow spell of the machine falls on all of them.
    """
    plans = [(advance, *_plan(advance)) for advance in rivals]
    rounds = [
        [(seconds(advance, steps) - idle) / steps for advance, steps, idle in plans]
        for _ in range(_ROUNDS)
    ]
    return list(map(statistics.median, zip(*rounds, strict=True)))


def _plan(advance: Advance) -> tuple[int, float]:
    """The steps that take about `_DURATION`, once all is compiled, and the time of none."""
    advance(1)
    idle, steps = min(seconds(advance, 0) for _ in range(2)), _FEWEST_STEPS
    while (taken := seconds(advance, steps) - idle) < _DURATION / 4:
        steps *= 4
    return max(_FEWEST_STEPS, round(steps * _DURATION / taken)), idle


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
            "Threads": count,
            "Matmul peak (GFLOP/s)": matmul_peak(count) / 1e9,
            "Memory bandwidth (GB/s)": bandwidth(count) / 1e9,
        }
