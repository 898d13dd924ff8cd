"""The benchmark of the channel and of Kolmogorov's flow: the velocity profile."""

from functools import partial
from typing import ClassVar

from matplotlib.figure import Figure

from lbmlearn.analysis.flows.base import MEASURES, Figures, FlowRun, Measures, Runs
from lbmlearn.analysis.plots import styled
from lbmlearn.lbm.flows.driven import ParallelFlow
from lbmlearn.lbm.solver import Rollout


@MEASURES.register(ParallelFlow)
class ParallelMeasures(Measures[ParallelFlow]):
    # A steady profile is inversely proportional to the viscosity, so it gets that one's limit.
    limits: ClassVar = {**Measures.limits, "field_error": 0.02, "history_error": 0.02}

    def errors(self, trial: FlowRun, control: FlowRun) -> dict[str, float]:
        """The usual errors, and that of the whole record: an oscillation can be right at one
        instant."""
        errors = super().errors(trial, control)
        if self.flow.period:
            ours, theirs = (next(iter(t.run.series.values())) for t in (trial, control))
            both = min(len(ours), len(theirs))
            errors["history_error"] = ((ours[:both] - theirs[:both]).norm() / theirs.norm()).item()
        return errors

    def accuracy(self, run: Rollout) -> dict[str, float]:
        """The largest distance from the developed laminar profile, over its peak."""
        flow = self.flow
        error = flow.profile_of(run.velocity(flow)) - flow.analytic_profile(run.steps)
        return {"profile_error": (error.abs().max() / flow.amplitude().abs().max()).item()}

    def figures(self, runs: Runs) -> Figures:
        return super().figures(runs) | {"profile": partial(self.profile, runs)}

    def profile(self, runs: Runs) -> Figure:
        flow, time = self.flow, next(iter(runs.values())).steps
        axes = (figure := Figure(figsize=(6.4, 4), layout="constrained")).subplots()
        y, speed = flow.heights / flow.scales.size, flow.scales.speed
        for label, u, style in styled(self.velocities(runs)):
            axes.plot(y, flow.profile_of(u) / speed, label=label, **style)
        laminar = flow.analytic_profile(time) / speed
        axes.plot(y, laminar, "o", color="tab:gray", fillstyle="none", label="analytic, laminar")
        axes.set(xlabel="y / L", ylabel="u / speed", xlim=(0, 1))
        axes.set_title(f"{flow.name}: {flow.scales}", fontsize=9)
        axes.legend()
        return figure
