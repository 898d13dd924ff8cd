"""The benchmark of the turbulent flows in a periodic box."""

from functools import partial

from matplotlib.figure import Figure

from lbmlearn.analysis.flows.base import MEASURES, Figures, Measures, Runs
from lbmlearn.analysis.plots import spectrum_figure, vorticity_figure
from lbmlearn.lbm.flows.periodic import PeriodicFlow


@MEASURES.register(PeriodicFlow)
class PeriodicMeasures(Measures[PeriodicFlow]):
    peak = 1.4  # where vortices roll up or merge

    def figures(self, runs: Runs) -> Figures:
        pictures = {"vorticity": self.vorticity, "spectrum": self.spectrum, "history": self.history}
        return {name: partial(draw, runs) for name, draw in pictures.items()}

    def vorticity(self, runs: Runs) -> Figure:
        return vorticity_figure(self.velocities(runs), self.title)

    def spectrum(self, runs: Runs) -> Figure:
        return spectrum_figure(self.velocities(runs), self.flow.name)
