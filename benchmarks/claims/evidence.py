"""What a report's seeds say of a quantity: an estimate, its 95% interval, and a verdict."""

import csv
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import norm

from lbmlearn.analysis.tables import summarise

Seed = Mapping[str, float]
Metric = str | Callable[[Seed], float]
"""A column of `seeds.csv`, or a function of a seed's columns."""

_TEXT = ("variant", "state", "diverged_in")


class NotMeasuredError(LookupError):
    """No seed of a variant has the metric."""


@dataclass(frozen=True)
class Estimate:
    """Too few seeds leave the interval without ends."""

    value: float
    seeds: int
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Range:
    """Where a quantity lies if a claim holds: between the ends, or `outside` them."""

    low: float = -math.inf
    high: float = math.inf
    outside: bool = False

    def verdict(self, estimate: Estimate) -> str:
        within = self.low <= estimate.low and estimate.high <= self.high
        beyond = estimate.high < self.low or self.high < estimate.low
        if not (within or beyond):
            return "undecided"
        return "yes" if within != self.outside else "no"


class Seeds:
    """The finished seeds of `seeds.csv`. One that diverged counts, with an infinite error."""

    def __init__(self, path: Path) -> None:
        with path.open(newline="", encoding="utf-8") as file:
            self._rows = [
                (row["variant"], {k: float(v) for k, v in row.items() if v and k not in _TEXT})
                for row in csv.DictReader(file)
                if row["state"] == "finished"
            ]

    def values(self, variant: str, metric: Metric) -> np.ndarray:
        found = []
        for seed in (seed for name, seed in self._rows if name == variant):
            try:
                found.append(metric(seed) if callable(metric) else seed[metric])
            except KeyError:  # a costly flow runs on some seeds only
                continue
        if not found:
            raise NotMeasuredError(variant)
        return np.nan_to_num(found, nan=np.inf, posinf=np.inf)

    def ranked(self, variants: Sequence[str], metric: Metric) -> list[np.ndarray]:
        """Each variant's values, from the lowest median to the highest."""
        return sorted((self.values(variant, metric) for variant in variants), key=np.median)


def median(values: np.ndarray) -> Estimate:
    summary = summarise(values.tolist())
    ends = [end for end in (summary["ci95_low"], summary["ci95_high"]) if end is not None]
    return Estimate(float(np.median(values)), len(values), *ends)


def ratio(top: np.ndarray, bottom: np.ndarray) -> Estimate:
    """Hodges and Lehmann's: the median of all ratios, with the interval of the rank-sum test."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.sort(np.where(top[:, None] == bottom, 1, top[:, None] / bottom), axis=None)
    spread = math.sqrt(len(ratios) * (len(top) + len(bottom) + 1) / 12)
    rank = math.floor(len(ratios) / 2 - norm.ppf(0.975) * spread)
    ends = (ratios[rank - 1], ratios[-rank]) if rank > 0 else ()
    return Estimate(float(np.median(ratios)), min(len(top), len(bottom)), *map(float, ends))
