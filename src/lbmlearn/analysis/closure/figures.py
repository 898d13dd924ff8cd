"""Coarse runs beside their reference, and beside each other."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from lbmlearn.analysis.closure.comparison import Contender
from lbmlearn.analysis.closure.curve import Curve
from lbmlearn.analysis.plots import curl_figure, draw_spectrum, plain
from lbmlearn.analysis.tables import Row
from lbmlearn.data.trajectories import Reference, Trajectory
from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows import Flow

_GREYS = ("black", "0.4", "0.6", "0.75")
_DASHES = ("-", "--", "-.", ":")


def final_vorticity_figure(
    reference: Reference, runs: Mapping[str, Trajectory], snapshot: int | None = None
) -> Figure:
    """The vorticity of the reference and of each run, by default at the last snapshot."""
    flow, fields = reference.flow, {}
    snapshot = reference.last if snapshot is None else snapshot
    for label, run in _with_reference(reference, runs).items():
        curl = flow.domain.vorticity(run.u[snapshot]).where(flow.fluid, math.nan)
        plane = curl[..., curl.shape[2] // 2] if curl.ndim == 3 else curl
        fields[label + (", diverged" if run.diverged else "")] = plane.numpy()
    top = np.nanmax(np.abs(next(iter(fields.values()))))
    return curl_figure(fields, f"{_title(flow)}, step {reference.time(snapshot)}", top)


def curves_figure(reference: Reference, runs: Mapping[str, Trajectory]) -> Figure:
    figure = Figure(figsize=(14, 6.5), layout="constrained")
    panels: Any = [["error", "correlation", "spectrum"], ["energy", "enstrophy", "spectrum"]]
    error, correlation, spectrum, energy, enstrophy = figure.subplot_mosaic(panels).values()
    flow, truth = reference.flow, reference.trajectory
    steps = np.array([reference.time(n) for n in range(len(truth.u))])
    for label, run in _with_reference(reference, runs).items():
        style = {"color": "black", "linewidth": 2.5} if run is truth else {"linewidth": 1.1}
        curl = flow.domain.curl(run.u).square().sum(-1).flatten(1)
        energy.plot(steps, spectral.energy(run.u), label=plain(label), **style)
        enstrophy.plot(steps, curl.mean(1) / 2, **style)
        if flow.is_periodic_cube:
            draw_spectrum(spectrum, run.u[-1], **style)
        if run is not truth:
            error.plot(steps[1:], run.errors(truth), **style)
            correlation.plot(steps, run.correlations(truth, flow.domain), **style)
    for axes in (energy, enstrophy):  # a blow-up does not get to set the scale
        values = np.asarray(axes.lines[0].get_ydata())
        axes.set_ylim(
            1.3 * values.min() - 0.3 * values.max(), 1.5 * values.max() - 0.5 * values.min()
        )
    error.set_ylim(0, 2 * min(run.errors(truth).clamp_max(1).max().item() for run in runs.values()))
    names = ("relative velocity error", "correlation of the vorticity", "energy", "enstrophy")
    for axes, name in zip((error, correlation, energy, enstrophy), names, strict=True):
        axes.set(xlabel="step", ylabel=name)
    spectrum.set_visible(bool(spectrum.lines))
    figure.legend(loc="outside right center")
    figure.suptitle(_title(flow))
    return figure


def cost_figure(flow: Flow, rows: Sequence[Row], metric: str, sense: int = 1) -> Figure:
    """The score against the run's time, with a line through each collision's grids."""
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    drawn = [row for row in rows if 0 < row[metric] < np.inf and row["seconds"] > 0]
    names = dict.fromkeys(row["collision"] for row in drawn)
    # Of the learned and of the classical runs on a grid, the most accurate names it.
    by_error = sorted(drawn, key=lambda row: sense * row[metric], reverse=True)
    lowest = {(row["learned"], row["grid"]): row for row in by_error}
    learned = _styles(dict.fromkeys(row["collision"] for row in drawn if row["learned"]))
    for name, marker in zip(names, itertools.cycle("s^vDP*Xph")):
        line = sorted((row for row in drawn if row["collision"] == name), key=lambda r: r["grid"])
        points = [(row["seconds"], row[metric]) for row in line]
        style = {"linewidth": 1, "marker": marker} | learned.get(name, {})
        axes.loglog(*zip(*points, strict=True), label=plain(name), markersize=5, **style)
    for row in lowest.values():
        text, point = f"${row['grid']}^{flow.lattice.d}$", (row["seconds"], row[metric])
        axes.annotate(text, point, (-6, -4), textcoords="offset points", ha="right", va="top")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_data_interval()
        axis.set_major_locator(LogLocator(subs=(1, 3) if high > 20 * low else (1, 2, 3, 5, 7)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    if sense < 0:  # times of correlation all lie within a factor of a few
        axes.set_yscale("linear")
    axes.margins(0.09)
    axes.grid(alpha=0.25)
    axes.set(xlabel="seconds in the solver, for one run", ylabel=metric.replace("_", " "))
    axes.set_title(f"{flow.name}, Re = {flow.scales.reynolds:.5g}")
    figure.legend(loc="outside right center")
    return figure


def lines_figure(
    flow: Flow, lines: Mapping[Contender, tuple[np.ndarray, np.ndarray]], x: str, y: str
) -> Figure:
    """A curve for each contender: its colour tells the collision, and its dashes the grid."""
    figure = Figure(figsize=(9.5, 5), layout="constrained")
    axes = figure.subplots()
    names = list(dict.fromkeys(one.name for one in lines if not one.learned))
    learned = _styles(dict.fromkeys(one.name for one in lines if one.learned))
    grids = sorted({one.refine for one in lines})
    for one, points in lines.items():
        style = learned.get(one.name) or {"linewidth": 1.1, "color": f"C{names.index(one.name)}"}
        dashes = _DASHES[grids.index(one.refine) % len(_DASHES)]
        label = one.label(flow) + ("" if np.isfinite(points[1]).all() else ", diverged")
        axes.plot(*points, label=plain(label), linestyle=dashes, **style)
    axes.set(xlabel=x, ylabel=y, title=_title(flow))
    figure.legend(loc="outside right center")
    return figure


def dissipation_figure(
    flow: Flow, curves: Mapping[str, Curve], learned: Collection[str], published: Curve | None
) -> Figure:
    figure = Figure(figsize=(8.5, 4.8), layout="constrained")
    axes = figure.subplots()

    def draw(label: str, curve: Curve, style: Mapping[str, Any]) -> None:
        label += "" if np.isfinite(curve.energy[-1]) else ", diverged"
        middle = (curve.time[1:] + curve.time[:-1]) / 2
        axes.plot(middle, curve.dissipation, label=plain(label), **style)

    if published:
        draw("published", published, {"color": "0.75", "linewidth": 6})
    styles = _styles(sorted(learned))
    for label, curve in curves.items():
        draw(label, curve, styles.get(label, {"linewidth": 1}))
    peaks = [x.dissipation.max() for x in curves.values() if np.isfinite(x.energy[-1])]
    axes.set_ylim(0, 1.15 * max(peaks) if peaks else None)  # a blow-up does not set the scale
    axes.set(xlabel="time", ylabel="energy lost in unit time", title=_title(flow))
    figure.legend(loc="outside right center")
    return figure


def _styles(learned: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A thick line for each learned operator, in a grey of its own."""
    greys = zip(learned, itertools.cycle(_GREYS))
    return {name: {"color": grey, "linewidth": 1.6} for name, grey in greys}


def _with_reference(reference: Reference, runs: Mapping[str, Trajectory]) -> dict[str, Trajectory]:
    grid = " x ".join(f"{reference.refine * size:g}" for size in reference.flow.shape)
    return {f"{grid}, filtered": reference.trajectory, **runs}


def _title(flow: Flow) -> str:
    return f"{flow.name}, {' x '.join(map(str, flow.shape))}, Re = {flow.scales.reynolds:.5g}"
