"""Several collisions on the same case: their scores, with intervals over its fields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from lbmlearn.analysis.averages import mean_of
from lbmlearn.analysis.closure.timing import seconds
from lbmlearn.analysis.tables import Row
from lbmlearn.kernels.engine import Engine
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.scheme import Scheme

Scores = list[dict[str, float]]
"""A contender's scores, in one row for each field."""

_POOLED: dict[str, Callable[[list[float]], float]] = {"diverged": sum, "energy_rise": max}


@dataclass(frozen=True)
class Contender:
    """A collision or a solver, on the case's grid, or on one `refine` times finer."""

    name: str
    collision: Scheme
    learned: bool = False
    refine: float = 1

    def label(self, flow: Flow) -> str:
        grid = f" on {self.refine * flow.scales.size:g}^{flow.lattice.d}"
        return self.name if self.refine == 1 else self.name + grid


class Case(Protocol):
    """A flow, and a measure of how well it is followed."""

    flow: Flow
    steps: int
    metric: str
    """The score that ranks the contenders."""
    sense: int
    """1 if a lower score is better, and -1 if a higher one is."""

    def grid(self, refine: float) -> Flow: ...

    def scores(self, contender: Contender) -> Scores: ...

    def figures(self, contenders: Sequence[Contender]) -> Mapping[str, Figure]: ...


class Comparison:
    def __init__(self, case: Case, contenders: Sequence[Contender], engine: Engine) -> None:
        self.case, self.contenders = case, contenders
        self._scores = [case.scores(one) for one in tqdm(contenders, leave=False, disable=None)]
        runs = [(case.grid(x.refine), x.collision, x.refine * case.steps) for x in contenders]
        self._seconds = seconds(runs, engine)

    def summary(self) -> list[Row]:
        flow, metric, rows = self.case.flow, self.case.metric, []
        for one, scores, time in zip(self.contenders, self._scores, self._seconds, strict=True):
            columns = {key: [row[key] for row in scores] for key in scores[0]}
            rows.append(
                {"operator": one.label(flow), "collision": one.name, "learned": int(one.learned)}
                | {"grid": round(one.refine * flow.scales.size), "fields": len(scores)}
                | _mean(metric, np.array(columns.pop(metric)))
                | {key: _POOLED.get(key, np.mean)(values) for key, values in columns.items()}
                | {"seconds": time}
            )
        return rows

    def gains(self) -> list[Row]:
        """The share of each rival's mean score by which a learned operator is better, field by
        field."""
        flow, metric = self.case.flow, self.case.metric
        errors = [np.array([row[metric] for row in scores]) for scores in self._scores]
        scored = list(zip(self.contenders, errors, strict=True))
        return [
            {"operator": one.label(flow), "rival": rival.label(flow)}
            | _mean("gain", self.case.sense * (theirs - ours) / theirs.mean())
            for one, ours in scored
            for rival, theirs in scored
            if one.learned and one.refine == 1 and not rival.learned and 0 < theirs.mean() < np.inf
        ]


def _mean(name: str, values: np.ndarray) -> Row:
    """The columns of a mean and of its 95% interval, if it has one."""
    mean, count = float(values.mean()), len(values)
    if count < 2 or not np.isfinite(mean):
        return {name: mean, "ci95_low": None, "ci95_high": None}
    half = float(mean_of(values).ci95)
    return {name: mean, "ci95_low": mean - half, "ci95_high": mean + half}
