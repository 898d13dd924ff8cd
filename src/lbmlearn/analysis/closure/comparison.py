"""Several collisions on the same fields: their scores, with intervals over the fields."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import t as student
from tqdm import tqdm

from lbmlearn.analysis.closure.benchmark import score
from lbmlearn.analysis.tables import Row
from lbmlearn.data.trajectories import Reference, Trajectory

Contender = Callable[[Reference], Trajectory]


@dataclass(frozen=True)
class Comparison:
    scores: dict[str, list[dict[str, float]]]
    """For each contender, the scores on each field."""
    first: dict[str, Trajectory]
    """For each contender, its run on the first field."""

    def summary(self) -> list[Row]:
        rows = []
        for label, scores in self.scores.items():
            column = {key: [row[key] for row in scores] for key in scores[0]}
            rows.append(
                {"operator": label, "fields": len(scores), "diverged": sum(column["diverged"])}
                | _mean("velocity_error", self._errors(label))
                | {
                    "correlation_time": float(np.mean(column["correlation_time"])),
                    "energy_rise": max(column["energy_rise"]),
                    "seconds": float(np.median(column["seconds"])),
                }
            )
        return rows

    def gains(self, learned: Collection[str]) -> list[Row]:
        """The share of each rival's mean error that a learned operator saves, field by field."""
        return [
            {"operator": ours, "rival": theirs}
            | _mean(
                "gain", (self._errors(theirs) - self._errors(ours)) / self._errors(theirs).mean()
            )
            for ours in learned
            for theirs in self.scores
            if theirs not in learned and 0 < self._errors(theirs).mean() < np.inf
        ]

    def _errors(self, label: str) -> np.ndarray:
        return np.array([row["velocity_error"] for row in self.scores[label]])


def compare(references: Sequence[Reference], contenders: Mapping[str, Contender]) -> Comparison:
    comparison = Comparison({label: [] for label in contenders}, {})
    for reference in tqdm(references, "fields", leave=False, disable=None):
        for label, follow in contenders.items():
            run = follow(reference)
            comparison.first.setdefault(label, run)
            comparison.scores[label].append(score(reference, run) | {"seconds": run.seconds})
    return comparison


def _mean(name: str, values: np.ndarray) -> Row:
    """With Student's 95% interval, where there is one."""
    mean, count = float(values.mean()), len(values)
    if count < 2 or not np.isfinite(mean):
        return {name: mean, "ci95_low": None, "ci95_high": None}
    half = float(student.ppf(0.975, count - 1) * values.std(ddof=1) / np.sqrt(count))
    return {name: mean, "ci95_low": mean - half, "ci95_high": mean + half}
