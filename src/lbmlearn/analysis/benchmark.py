"""What every test of an operator has in common."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure
from torch import Tensor

from lbmlearn.files import atomic
from lbmlearn.operators.operator import Operator

Curve = Mapping[str, np.ndarray]
"""Columns of one length, by name. The first is the x axis, and NaN marks a missing point."""
Curves = Mapping[str, Callable[[], Curve]]


@dataclass(frozen=True)
class BenchmarkResult:
    """Scalars, and figures and curves made on demand. `passed` is None where nothing is judged."""

    name: str
    metrics: Mapping[str, float]
    headline: tuple[str, ...]
    """The metrics that belong in a short table."""
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    passed: bool | None = None
    remark: str = ""
    warnings: tuple[str, ...] = ()
    """What makes the result less than it seems, such as a flow outside the training range."""
    sufficient: bool = True
    """Whether passing this alone shows that the operator simulates a flow."""
    curves: Curves = field(default_factory=dict)
    fields: Mapping[str, Tensor] = field(default_factory=dict)
    """Velocities by name, `(times, *shape, d)`."""

    @property
    def scalars(self) -> dict[str, float]:
        return {f"{self.name}/{key}": value for key, value in self.metrics.items()}

    def save_figures(self, folder: Path) -> dict[str, Path]:
        paths = {}
        for key, draw in self.figures.items():
            paths[f"{self.name}/{key}"] = path = folder / f"{self.name}_{key}.png"
            save_figure(draw(), path)
        return paths


class Benchmark(Protocol):
    def run(self, collision: Operator) -> BenchmarkResult: ...


def save_figure(figure: Figure, path: Path) -> None:
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)


def outcome(results: Sequence[BenchmarkResult]) -> dict[str, Any]:
    """The `warnings` of all results, and their `verdict`."""
    warnings = [f"{r.name}: {warning}" for r in results for warning in r.warnings]
    return {"warnings": warnings, "verdict": verdict(results)}


def verdict(results: Iterable[BenchmarkResult]) -> str:
    """One plain sentence on whether the operator simulates the flows that were tried."""
    judged = [result for result in results if result.passed is not None]
    if all(result.passed and not result.sufficient for result in judged):
        return "No flow was run, so this says nothing yet about a simulation."
    opening = "PASS" if all(result.passed for result in judged) else "FAIL"
    *others, last = (result.remark for result in judged)
    return f"{opening}: the operator {', '.join(others)}{' and ' if others else ''}{last}."
