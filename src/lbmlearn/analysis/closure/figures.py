"""Coarse runs beside their filtered reference."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from lbmlearn.analysis.plots import draw_spectrum, plain, vorticity_figure
from lbmlearn.analysis.tables import Row
from lbmlearn.data.trajectories import Reference, Trajectory
from lbmlearn.lbm import spectral


def final_vorticity_figure(reference: Reference, runs: Mapping[str, Trajectory]) -> Figure:
    fields = {
        label + (", diverged" if run.diverged else ""): run.u[-1]
        for label, run in _with_reference(reference, runs).items()
    }
    return vorticity_figure(fields, f"{_title(reference)}, step {reference.flow.steps}")


def curves_figure(reference: Reference, runs: Mapping[str, Trajectory]) -> Figure:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    error, spectrum, energy, enstrophy = figure.subplots(2, 2).flat
    truth = reference.trajectory
    steps = reference.flow.interval * np.arange(len(truth.u))
    for label, run in _with_reference(reference, runs).items():
        style = {"color": "black", "linewidth": 2.5} if run is truth else {"linewidth": 1.1}
        draw_spectrum(spectrum, run.u[-1], label=plain(label), **style)
        energy.plot(steps, spectral.energy(run.u), **style)
        enstrophy.plot(steps, spectral.vorticity(run.u).square().mean((-2, -1)) / 2, **style)
        if run is not truth:
            error.plot(steps[1:], run.errors(truth), **style)
    for axes in (energy, enstrophy):  # a blow-up does not get to set the scale
        values = axes.lines[0].get_ydata()
        axes.set_ylim(
            1.3 * values.min() - 0.3 * values.max(), 1.5 * values.max() - 0.5 * values.min()
        )
    error.set_ylim(0, 2 * min(run.errors(truth).clamp_max(1).max().item() for run in runs.values()))
    names = ("relative velocity error", "energy", "enstrophy")
    for axes, name in zip((error, energy, enstrophy), names, strict=True):
        axes.set(xlabel="step", ylabel=name)
    figure.legend(loc="outside right center")
    figure.suptitle(_title(reference))
    return figure


def cost_figure(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for row, marker in zip(rows, "osD^vP*Xph<>d" * len(rows), strict=False):
        axes.loglog(row["seconds"], row["velocity_error"], marker, label=plain(row["operator"]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="seconds in the solver, for one field", ylabel="mean velocity error")
    figure.legend(loc="outside right center")
    return figure


def _with_reference(reference: Reference, runs: Mapping[str, Trajectory]) -> dict[str, Trajectory]:
    size = reference.refine * reference.flow.scales.size
    return {f"{size} x {size}, filtered": reference.trajectory, **runs}


def _title(reference: Reference) -> str:
    scales = reference.flow.scales
    return f"{reference.flow.name}, {scales.size} x {scales.size}, Re = {scales.reynolds:.5g}"
