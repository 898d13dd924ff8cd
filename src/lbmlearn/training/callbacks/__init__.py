"""The shipped callbacks."""

from lbmlearn.training.callbacks.benchmarks import (
    BenchmarkCallback,
    DrivenGallery,
    LinearAnalysis,
    RolloutCallback,
    SampleBenchmark,
)
from lbmlearn.training.callbacks.selection import KeepBest, StopEarly

__all__ = [
    "BenchmarkCallback",
    "DrivenGallery",
    "KeepBest",
    "LinearAnalysis",
    "RolloutCallback",
    "SampleBenchmark",
    "StopEarly",
]
