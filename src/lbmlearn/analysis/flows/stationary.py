"""The benchmark of the flows that stay chaotic: their statistics, and not their last field."""

from functools import partial
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure

from lbmlearn.analysis.averages import TimeAverages
from lbmlearn.analysis.benchmark import Curve, Curves
from lbmlearn.analysis.flows.base import MEASURES, F, Figures, FlowRun, Measures, Runs
from lbmlearn.analysis.flows.parallel import ParallelMeasures
from lbmlearn.analysis.flows.periodic import PeriodicMeasures
from lbmlearn.analysis.plots import styled, vorticity_figure
from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows.driven import ParallelFlow
from lbmlearn.lbm.flows.forced_turbulence import ForcedTurbulence
from lbmlearn.lbm.flows.kolmogorov import Kolmogorov
from lbmlearn.lbm.flows.periodic import PeriodicFlow
from lbmlearn.lbm.solver import Rollout

_SPECTRUM_LIMIT = 0.2
_JUDGED = 2 / 3  # of the shells: the last third lies too near the grid's scale
_FAINTEST = 1e-8  # of the energy: a shell with less is not judged


class StationaryMeasures(Measures[F]):
    """Adds to the measures of a flow's own class, wherever a run has `TimeAverages`."""

    def errors(self, trial: FlowRun, control: FlowRun) -> dict[str, float]:
        """`spectrum_error` is the largest relative error of a shell, beyond its uncertainty."""
        errors, (ours, theirs) = super().errors(trial, control), self._both(trial.run, control.run)
        if theirs is None:
            return errors
        if ours is None:
            return errors | {"spectrum_error": np.inf}
        (a, within_a), (b, within_b) = ours.spectrum, theirs.spectrum
        excess = (abs(a - b) - np.hypot(within_a, within_b)) / np.maximum(b, _FAINTEST * b.sum())
        return errors | {"spectrum_error": max(0.0, excess[1 : int(_JUDGED * len(b))].max().item())}

    def unclear(self, control: Rollout) -> tuple[str, ...]:
        return ("field_error",) if self.fluctuates(control) else super().unclear(control)

    def accuracy(self, run: Rollout) -> dict[str, float]:
        averages = TimeAverages.of(self.flow, run)
        return averages.metrics if averages else super().accuracy(run)

    def figures(self, runs: Runs) -> Figures:
        if not any(map(self.fluctuates, runs.values())):
            return super().figures(runs)
        return super().figures(runs) | {
            "vorticity": lambda: vorticity_figure(self.velocities(runs), self.title),
            "spectrum": partial(self.mean_spectrum, runs),
        }

    def curves(self, run: Rollout, control: Rollout) -> Curves:
        ours, theirs = self._both(run, control)
        if ours is None or theirs is None:
            return super().curves(run, control)
        spectra = {"learned": ours.spectrum.value[1:], "teacher": theirs.spectrum.value[1:]}
        shells = {"wavenumber": 1 + np.arange(len(spectra["learned"]))}
        histories = {name: partial(_history, name, run, control) for name in run.series}
        return {"spectrum": lambda: shells | spectra, **histories}

    def history(self, runs: Runs) -> Figure:
        figure = super().history(runs)
        for _, run, style in styled(runs):
            if averages := TimeAverages.of(self.flow, run):
                for axes, (mean, ci95) in zip(figure.axes, averages.series.values(), strict=True):
                    span, band = (averages.begin, run.steps), (mean - ci95, mean + ci95)
                    axes.fill_between(span, *band, color=style["color"], alpha=0.2, linewidth=0)
                figure.suptitle("Bands: the time average after the spin-up, at 95%", fontsize=9)
        return figure

    def mean_spectrum(self, runs: Runs) -> Figure:
        axes = (figure := Figure(figsize=(6.4, 4), layout="constrained")).subplots()
        for label, run, style in styled(runs):
            if averages := TimeAverages.of(self.flow, run):
                mean, ci95 = (x[1:] for x in averages.spectrum)
                k = 1 + np.arange(len(mean))
                axes.loglog(k, mean, label=f"{label}, from step {averages.begin}", **style)
                axes.fill_between(k, mean - ci95, mean + ci95, color=style["color"], alpha=0.2)
        axes.set(xlabel="wavenumber", ylabel="energy spectrum, averaged over time")
        axes.legend(title=self.flow.name)
        return figure

    def _both(self, *runs: Rollout) -> list[TimeAverages | None]:
        return [TimeAverages.of(self.flow, run) for run in runs]


@MEASURES.register(ForcedTurbulence)
class ForcedMeasures(StationaryMeasures[PeriodicFlow], PeriodicMeasures):
    limits: ClassVar = {**PeriodicMeasures.limits, "spectrum_error": _SPECTRUM_LIMIT}
    peak = 5.5

    def accuracy(self, run: Rollout) -> dict[str, float]:
        """The time averages and, in 3D, the scales of isotropic turbulence that follow."""
        averages = TimeAverages.of(self.flow, run)
        if averages is None or self.flow.lattice.d < 3:
            return super().accuracy(run)
        energy, dissipation = (averages.series[x].value for x in ("energy", "dissipation"))
        spectrum, scales = averages.spectrum.value[1:], self.flow.scales
        k, variance = 2 * np.pi / scales.size * (1 + np.arange(len(spectrum))), 2 * energy / 3
        integral_length = np.pi / (2 * variance) * (spectrum / k).sum()
        return averages.metrics | {
            "taylor_reynolds": float(variance * np.sqrt(15 / (scales.nu * dissipation))),
            "kolmogorov_length": float((scales.nu**3 / dissipation) ** 0.25),
            "turnover_time": float(integral_length / np.sqrt(variance)),
        }

    def figures(self, runs: Runs) -> Figures:
        return super().figures(runs) | {"increments": partial(self.increments, runs)}

    def increments(self, runs: Runs) -> Figure:
        """The densities of the longitudinal increments in each run's last field."""
        figure = Figure(figsize=(10, 3.6), layout="constrained")
        edges, distances = np.linspace(-8, 8, 49), (1, max(2, self.flow.scales.size // 8))
        x = (edges[1:] + edges[:-1]) / 2
        for axes, cells in zip(figure.subplots(1, 2, sharey=True), distances, strict=True):
            axes.semilogy(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "k:", label="Gaussian")
            for label, run, style in styled(runs):
                found = spectral.increments(run.velocity(self.flow), cells).flatten().numpy()
                density = np.histogram(found / found.std(), edges, density=True)[0]
                axes.semilogy(x, np.where(density > 0, density, np.nan), label=label, **style)
            axes.set(xlabel=f"increment over {cells} cell(s), in standard deviations")
        figure.axes[0].set(ylabel="probability density", ylim=(1e-5, 1))
        figure.axes[0].legend(title=self.flow.name)
        return figure


@MEASURES.register(Kolmogorov)
class KolmogorovMeasures(StationaryMeasures[ParallelFlow], ParallelMeasures):
    limits: ClassVar = {**ParallelMeasures.limits, "spectrum_error": _SPECTRUM_LIMIT}


def _history(name: str, run: Rollout, control: Rollout) -> Curve:
    series = {"learned": run.series[name], "teacher": control.series[name]}
    return {"step": run.times.numpy(), **{key: x.numpy() for key, x in series.items()}}
