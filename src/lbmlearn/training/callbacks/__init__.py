"""The shipped callbacks."""

from lbmlearn.training.callbacks.benchmarks import (
    BenchmarkCallback,
    LinearAnalysis,
    RolloutCallback,
    SampleBenchmark,
)
from lbmlearn.training.callbacks.selection import KeepBest, StopEarly

__all__ = [
    "BenchmarkCallback",
    "KeepBest",
    "LinearAnalysis",
    "RolloutCallback",
    "SampleBenchmark",
    "StopEarly",
]
