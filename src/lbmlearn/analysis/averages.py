"""Means with their uncertainty: over fields, and over the time of a stationary flow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.stats import t as student

from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.solver import Rollout

_BATCHES = 8  # few, so that each outlasts the flow's memory


class Mean(NamedTuple):
    value: Any
    ci95: Any
    """Half the width of Student's 95% interval."""


def mean_of(samples: np.ndarray) -> Mean:
    """The mean over the first axis, which holds two or more independent samples."""
    count = len(samples)
    error = samples.std(0, ddof=1) / np.sqrt(count)
    return Mean(samples.mean(0), student.ppf(0.975, count - 1) * error)


def time_average(record: np.ndarray) -> Mean:
    """The mean of a record whose first axis is time. Neighbours in time are alike, so the interval
    is that of the means of a few long batches."""
    batches = np.stack([batch.mean(0) for batch in np.array_split(record, _BATCHES)])
    return Mean(record.mean(0), mean_of(batches).ci95)


def jackknife(statistic: Callable[[np.ndarray], float], samples: np.ndarray) -> np.ndarray:
    """The jackknife's pseudo-values, one for each sample. Their mean is the `statistic` of all
    samples together, and their standard error is the jackknife's for it."""
    whole, count = statistic(samples), len(samples)
    if count < 2 or not np.isfinite(whole):
        return np.full(count, whole)
    without = np.array([statistic(np.delete(samples, n, 0)) for n in range(count)])
    return whole + (count - 1) * (without.mean() - without)


@dataclass(frozen=True)
class TimeAverages:
    """A stationary flow's observations and its energy spectrum, from the step `begin` on."""

    begin: int
    series: dict[str, Mean]
    spectrum: Mean
    """The energy in each shell of whole wavenumbers, from 0."""

    @classmethod
    def of(cls, flow: Flow, run: Rollout) -> Self | None:
        """The averages of a run that fluctuates well past its spin-up. None for a flow that is
        steady, or creeps towards a steady state."""
        if run.spectra is None or run.diverged or run.converged:
            return None
        count = min(int((run.times >= flow.spin_up).sum()), len(run.spectra))
        if count < _BATCHES:
            return None
        records = {name: values[-count:].numpy() for name, values in run.series.items()}
        if all(len(set(np.sign(np.diff(x)))) == 1 for x in records.values()):
            return None
        series = {name: time_average(record) for name, record in records.items()}
        return cls(int(run.times[-count]), series, time_average(run.spectra[-count:].numpy()))

    @property
    def metrics(self) -> dict[str, float]:
        found: dict[str, float] = {"averaged_from": self.begin}
        for name, mean in self.series.items():
            found |= {f"{name}_mean": float(mean.value), f"{name}_ci95": float(mean.ci95)}
        return found

    @property
    def spectrum_table(self) -> dict[str, list[float]]:
        energy, ci95 = (x.tolist() for x in self.spectrum)
        return {"wavenumber": list(range(len(energy))), "energy": energy, "ci95": ci95}
