"""The benchmark of the flows past a body: its drag, and how often it sheds."""

from functools import partial
from typing import ClassVar

import numpy as np
from matplotlib.figure import Figure

from lbmlearn.analysis.flows.base import MEASURES, Figures, FlowRun, Measures, Runs, relative_error
from lbmlearn.analysis.plots import curl_figure, plane_velocity
from lbmlearn.lbm.flows.tunnel import Tunnel
from lbmlearn.lbm.solver import Rollout

_WAKE_VORTICITY = 5  # in `speed / size`; the thin layers on the body go off this scale


@MEASURES.register(Tunnel)
class TunnelMeasures(Measures[Tunnel]):
    limits: ClassVar = {"drag_error": 0.02, "strouhal_error": 0.02, **Measures.limits}
    peak = 2.2  # beside Schäfer and Turek's cylinder

    def errors(self, trial: FlowRun, control: FlowRun) -> dict[str, float]:
        """A wake that does not shed has a Strouhal number of 0."""
        ours, theirs = self.summary(trial.run), self.summary(control.run)
        return super().errors(trial, control) | {
            f"{key}_error": relative_error(ours.get(key, 0), theirs.get(key, 0))
            for key in ("drag", "strouhal")
            if key in ours | theirs
        }

    def unclear(self, control: Rollout) -> tuple[str, ...]:
        """Two wakes that shed alike still drift out of phase."""
        return ("field_error",) if "strouhal" in self.summary(control) else ()

    def figures(self, runs: Runs) -> Figures:
        return super().figures(runs) | {"vorticity": partial(self.vorticity, runs)}

    def vorticity(self, runs: Runs) -> Figure:
        fields, scales = {}, self.flow.scales
        for label, f in self.ends(runs).items():
            u, v = np.moveaxis(np.nan_to_num(plane_velocity(self.flow, f)), -1, 0)
            curl = np.gradient(v, axis=0) - np.gradient(u, axis=1)
            fields[label] = np.where(self.flow.fluid, curl, np.nan)
        return curl_figure(fields, self.title, _WAKE_VORTICITY * scales.speed / scales.size)

    def history(self, runs: Runs) -> Figure:
        figure = super().history(runs)
        for axes in figure.axes:  # the jolt of the start does not get to set the scale
            late = np.concatenate([np.array_split(line.get_ydata(), 4)[-1] for line in axes.lines])
            margin = 0.2 * np.abs(late).max(initial=0)
            if 0 < margin < np.inf:
                axes.set_ylim(late.min() - margin, late.max() + margin)
        return figure
