"""The benchmark of each kind of samples."""

from collections.abc import Callable
from typing import Any

import torch

from lbmlearn.analysis.benchmark import Benchmark
from lbmlearn.analysis.closure.benchmark import ClosureBenchmark
from lbmlearn.analysis.static import StaticBenchmark
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.splits import Samples
from lbmlearn.data.windows import Windows

_BENCHMARKS: dict[str, Callable[[Any, torch.device], Benchmark]] = {
    Pairs.kind: lambda pairs, device: StaticBenchmark(pairs.to(device)),
    Windows.kind: lambda windows, _: ClosureBenchmark(windows.references),
}


def sample_benchmark(samples: Samples, device: torch.device) -> Benchmark:
    """For an operator on `device`."""
    return _BENCHMARKS[samples.kind](samples, device)
