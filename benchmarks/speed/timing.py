"""Clocks and the machine's limit."""

import functools
import statistics
import time
from collections.abc import Callable, Sequence

import numpy as np
import torch
from threadpoolctl import threadpool_limits

Advance = Callable[[int], object]
"""Takes so many steps."""

_ROUNDS = 9
_DURATION = 0.25  # seconds


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def seconds_per_step(rivals: Sequence[Advance]) -> list[float]:
    """For each, the median of runs of about `_DURATION`, after any compiling is done.

    They take turns, so that a slow spell of the machine falls on all of them.
    """
    counts = [_steps_for(advance) for advance in rivals]
    rounds = [
        [
            seconds(functools.partial(advance, n)) / n
            for advance, n in zip(rivals, counts, strict=True)
        ]
        for _ in range(_ROUNDS)
    ]
    return list(map(statistics.median, zip(*rounds, strict=True)))


def _steps_for(advance: Advance) -> int:
    advance(1)
    steps = 2
    while (taken := seconds(functools.partial(advance, steps))) < _DURATION / 4:
        steps *= 4
    return max(2, round(steps * _DURATION / taken))


@functools.cache
def matmul_peak(threads: int) -> float:
    """Float64 operations a second in a large product: the best of NumPy's and torch's runs."""
    size = 2000
    a = np.random.default_rng(0).random((size, size))
    torch.set_num_threads(threads)
    with threadpool_limits(threads):
        best = min(seconds(lambda x=x: x @ x) for x in (a, torch.from_numpy(a)) * 5)
    return 2 * size**3 / best
