"""Clocks and the machine's limit."""

import functools
import statistics
import time
from collections.abc import Callable

import numpy as np
import torch
from threadpoolctl import threadpool_limits

_REPEATS = 5


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def seconds_per_step(advance: Callable[[int], object], duration: float = 0.4) -> float:
    """The median of several runs of about `duration`, after any compiling is done."""
    advance(1)
    steps = 2
    while (taken := seconds(functools.partial(advance, steps))) < duration / 4:
        steps *= 4
    steps = max(2, round(steps * duration / taken))
    return statistics.median(seconds(lambda: advance(steps)) for _ in range(_REPEATS)) / steps


@functools.cache
def matmul_peak(threads: int) -> float:
    """Float64 operations a second in a large product: the better of NumPy's and torch's."""
    size = 2000
    a = np.random.default_rng(0).random((size, size))
    torch.set_num_threads(threads)
    with threadpool_limits(threads):
        best = min(seconds(lambda x=x: x @ x) for x in (a, torch.from_numpy(a)) * 3)
    return 2 * size**3 / best
