"""A case that compares the mean spectra of long runs of a stationary flow."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lbmlearn.analysis.averages import jackknife
from lbmlearn.analysis.closure.comparison import Contender, Scores
from lbmlearn.analysis.closure.figures import lines_figure
from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data import fingerprint
from lbmlearn.data.trajectories import Reference, check_refinement, states
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.scheme import Scheme

log = logging.getLogger(__name__)

_JUDGED = 5 / 8  # of the shells: up to 20 on 64^2
_SAMPLES = 2  # in a unit of time


def _largest_error(ratios: np.ndarray) -> float:
    """The largest relative error among the shells that lie well above the grid's scale."""
    return abs(ratios[: int(_JUDGED * (1 + len(ratios)))] - 1).max()


def _logarithmic_error(ratios: np.ndarray) -> float:
    """The root mean square of the natural logarithm's error, over all shells."""
    return np.sqrt(np.mean(np.log(ratios) ** 2))


METRICS = {"spectrum_error": _largest_error, "log_spectrum_error": _logarithmic_error}
"""Functions of a spectrum over the reference's, in the shells from 1 to the grid's last."""


class ClimateCase:
    """Scores the mean spectrum of long runs, from the end of their spin-up.

    The spectra are averaged over time and over the fields. The `metric` is one of `METRICS`, and
    `energy_error` is the relative error of the spectrum's sum.
    """

    sense = 1

    def __init__(
        self, references: Sequence[Reference], metric: str, engine: Engine, cache: Path
    ) -> None:
        self._references, self._engine, self._cache = references, engine, cache
        self.flow = flow = references[0].flow
        if not (flow.is_stationary and flow.is_periodic_cube and flow.steps > flow.spin_up):
            raise InputError(f"{metric} needs a stationary flow, run beyond its spin-up")
        self.steps, self.metric = flow.steps, metric

    def grid(self, refine: float) -> Flow:
        check_refinement(self.flow, refine)
        return self.flow.refined(refine)

    def scores(self, contender: Contender) -> Scores:
        spectra = self._spectra(contender.collision, contender.refine)
        pairs = np.stack([spectra, self._truth], 1)

        def of_spectrum(pairs: np.ndarray) -> float:
            ours, theirs = pairs.mean(0)[:, 1:]
            return np.nan_to_num(METRICS[self.metric](ours / theirs), nan=np.inf, posinf=np.inf)

        of_energy = np.nan_to_num(spectra.sum() / self._truth.sum() - 1, nan=np.inf, posinf=np.inf)
        return [
            {self.metric: error, "energy_error": of_energy, "diverged": int(np.isnan(x).any())}
            for error, x in zip(jackknife(of_spectrum, pairs), spectra, strict=True)
        ]

    def figures(self, contenders: Sequence[Contender]) -> dict[str, Figure]:
        truth = self._truth.mean(0)[1:]
        k = 1 + np.arange(len(truth))
        means = {one: self._spectra(one.collision, one.refine).mean(0)[1:] for one in contenders}
        ratios = {one: (k, mean / truth) for one, mean in means.items()}
        figure = lines_figure(self.flow, ratios, "wavenumber", "mean spectrum over the reference's")
        figure.axes[0].set_ylim(0, 2)
        figure.axes[0].axhspan(0.8, 1.2, color="0.92", zorder=0)
        return {"spectrum": figure}

    @property
    def _truth(self) -> np.ndarray:
        first = self._references[0]
        if np.isnan(spectra := self._spectra(first.scheme, first.refine)).any():
            raise InputError("the reference run diverges. Refine its grid")
        return spectra

    def _spectra(self, scheme: Scheme, refine: float) -> np.ndarray:
        """Each field's mean spectrum, in the shells of the case's own grid. NaN for a run that
        diverges."""
        spectra = [self._spectrum(x.flow, scheme, refine) for x in self._references]
        return np.stack(spectra)[:, : self.flow.scales.size // 2]

    def _spectrum(self, coarse: Flow, scheme: Scheme, refine: float) -> np.ndarray:
        def compute() -> Arrays:
            flow, gap = coarse.refined(refine), max(1, round(refine * coarse.time_unit / _SAMPLES))
            log.info("A long run of %s: %s", scheme.name, flow.scales)
            times = range(flow.spin_up, flow.steps + 1, gap | 1)  # odd and even steps in turn
            stepper = make_stepper(flow, scheme.at_tau(flow.scales.tau), self._engine)
            spectra = np.full((len(times), (flow.scales.size + 1) // 2), np.nan)
            run = states(stepper, flow.initial(), [0, *times])
            next(run)
            for spectrum, time, state in zip(spectra, times, run, strict=False):
                spectrum[:] = spectral.spectrum(flow.moments(state, time)[1])
            return {"spectrum": spectra.mean(0)}

        key = [fingerprint.of_flow(coarse), fingerprint.of_scheme(scheme), float(refine)]
        return cached_arrays(self._cache, "spectrum", key, compute)["spectrum"]
