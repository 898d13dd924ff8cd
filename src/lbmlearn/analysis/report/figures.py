"""The paper's figures. Each comes with the numbers that it shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lbmlearn.analysis.plots import centreline_axes, plain, speed_figure
from lbmlearn.analysis.report.collect import Variant
from lbmlearn.analysis.report.measure import SPEEDS, Arrays
from lbmlearn.analysis.tables import Row, box
from lbmlearn.lbm.flows.cavity import Cavity

Ensembles = Mapping[Variant, Sequence[Arrays]]

_PAPER_COLOURS = {
    "naive": "tab:green",
    "sym": "tab:orange",
    "cons": "tab:blue",
    "sym_cons": "tab:red",
}
_OTHER_COLOURS = ("tab:purple", "tab:cyan", "tab:brown", "tab:pink", "tab:olive", "tab:gray")
_FLOOR, _CEILING = 1e-19, 1e30  # logarithmic axes show zero and infinity at these
_KEY_INCHES, _LETTER_INCHES = 0.7, 0.08  # the widths in a legend
_EARLY_SAMPLES = 21
_LINEAR_WITHIN = 1e-4  # a ratio's axis is logarithmic in its distance from 1, down to this


@dataclass(frozen=True)
class ReportFigure:
    name: str
    caption: str
    figure: Figure
    rows: list[Row]


def static(ensembles: Ensembles) -> ReportFigure:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    grid = figure.subplot_mosaic([["relative"] * 2, ["epsilon1", "epsilon2"]])
    rows = []
    for slot, (variant, colour) in enumerate(_colours(ensembles).items()):
        for name, axes in grid.items():
            pooled = np.concatenate([run[name] for run in ensembles[variant]])
            boxes = [box(column) for column in np.abs(pooled).reshape(len(pooled), -1).T]
            _boxes(axes, np.arange(len(boxes)), 1, slot, len(ensembles), boxes, colour, log=True)
            rows += [
                {"variant": variant.label, "error": name, "component": i, **five}
                for i, five in enumerate(boxes)
            ]
    grid["relative"].set(xticks=range(9), xlabel="population", ylabel="absolute relative error")
    grid["epsilon1"].set(
        xticks=[0, 1], xticklabels=["x", "y"], ylabel=r"momentum error $|\varepsilon_1|$"
    )
    grid["epsilon2"].set(xticks=[], ylabel=r"equivariance error $\varepsilon_2$")
    _legend_above(figure, _legend(ensembles))
    caption = "Errors of a single collision on unseen pairs, pooled over seeds."
    return ReportFigure("static", caption, figure, rows)


def linear(ensembles: Ensembles, teacher: Arrays) -> ReportFigure:
    figure, rows = Figure(figsize=(9, 4), layout="constrained"), []
    titles = {"viscosity": "viscosity at rest", "stable_speed": "largest stable speed"}
    for axes, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        line = axes.axhline(float(teacher[name]), color="black", label="teacher")
        for slot, (variant, colour) in enumerate(_colours(ensembles).items()):
            values = [float(run[name]) for run in ensembles[variant]]
            axes.plot(
                slot + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1], values, "o", color=colour
            )
            own = {"variant": variant.label, "metric": name, "teacher": float(teacher[name])}
            rows.append(own | box(values))
        axes.set(xticks=[], xlim=(-0.5, len(ensembles) - 0.5))
        axes.set(xlabel="seeds of each variant", ylabel=title)
    _legend_above(figure, [line, *_legend(ensembles)])
    caption = "The linear analysis of each seed, in a uniform stream."
    return ReportFigure("linear", caption, figure, rows)


def decay(
    name: str, caption: str, ensembles: Ensembles, control: Arrays, rate: float
) -> ReportFigure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    early, whole = figure.subplots(1, 2, width_ratios=(1, 1.6))
    times, teacher = control["times"], control["speed"]
    rows: list[Row] = []
    exact = teacher[0] * np.exp(-rate * times)

    def draw(axes: Axes, count: int, measure: Callable[[np.ndarray], np.ndarray]) -> None:
        shown = np.arange(len(times))[:count]
        marks, log = shown[:: max(1, len(shown) // 10)][1:], axes.get_yscale() == "log"
        axes.plot(times[shown], measure(teacher)[shown], color="black", label="teacher")
        axes.plot(times[shown], measure(exact)[shown], ":", color="grey", label="analytic")
        for slot, (variant, colour) in enumerate(_colours(ensembles).items()):
            speeds = np.stack([run["speed"] for run in ensembles[variant]])
            median = measure(np.median(speeds, 0).clip(_FLOOR, _CEILING))
            axes.plot(times[shown], median[shown], color=colour, linewidth=0.8)
            boxes = [box(column) for column in measure(speeds).T[marks]]
            _boxes(axes, times[marks], times[marks[0]], slot, len(ensembles), boxes, colour, log)
            rows.extend(
                {"variant": variant.label, "step": times[i], "teacher": teacher[i]}
                | box(speeds[:, i])
                for i in marks
            )

    early.set_yscale("symlog", linthresh=_LINEAR_WITHIN)
    draw(early, _EARLY_SAMPLES, lambda speed: speed / teacher - 1)
    early.set(xlabel="step", ylabel="mean speed over the teacher's, minus 1", ylim=(-1, 1))
    whole.set_yscale("log")
    draw(whole, len(times), lambda speed: speed)
    limits = max(exact[-1] / 3, 1e-18), 100 * teacher[0]
    whole.set(xlabel="step", ylabel="mean speed", ylim=limits)
    _legend_above(figure, [*whole.get_legend_handles_labels()[0], *_legend(ensembles)])
    return ReportFigure(name, caption, figure, rows)


def snapshots(name: str, title: str, fields: Mapping[str, Arrays]) -> ReportFigure:
    velocities = {
        label + (", diverged" if run.get("diverged") else ""): run["velocity"]
        for label, run in fields.items()
    }
    speeds = {label: np.hypot(*u.T) for label, u in velocities.items()}
    rows = [{"field": k, "mean_speed": s.mean(), "peak_speed": s.max()} for k, s in speeds.items()]
    caption = f"{title}. Each architecture's median seed, on the teacher's colour scale."
    return ReportFigure(name, caption, speed_figure(velocities, title), rows)


def centrelines(flow: Cavity, ensembles: Ensembles, control: Arrays) -> ReportFigure:
    figure, grid = centreline_axes(flow)
    positions, *lines = control["lines"]
    marks = np.unique(np.linspace(0, len(positions) - 1, 10).round().astype(int)[1:-1])
    rows = []
    for index, (axes, component, line) in enumerate(zip(grid, "uv", lines, strict=True), 1):
        axes.plot(positions, line, color="black", label="teacher")
        axes.set_ylim(line.min() - 0.15, line.max() + 0.15)
        for slot, (variant, colour) in enumerate(_colours(ensembles).items()):
            values = np.stack(
                [
                    run["lines"][index] + (np.inf if run["diverged"] else 0)
                    for run in ensembles[variant]
                ]
            )
            boxes = [box(values[:, mark]) for mark in marks]
            _boxes(axes, positions[marks], 1 / 9, slot, len(ensembles), boxes, colour)
            rows += [
                {
                    "variant": variant.label,
                    "component": component,
                    "position": positions[i],
                    "teacher": line[i],
                    **five,
                }
                for i, five in zip(marks, boxes, strict=True)
            ]
    grid[0].legend(handles=[*grid[0].get_legend_handles_labels()[0], *_legend(ensembles)])
    scales = flow.scales
    caption = f"Cavity centrelines at Re = {scales.reynolds:g}, L = {scales.size}, over seeds."
    return ReportFigure("cavity", caption, figure, rows)


def refinement(
    flow: Cavity, label: str, sizes: Mapping[int, Arrays], control: Arrays
) -> ReportFigure:
    figure, grid = centreline_axes(flow)
    curves: dict[str, tuple[Arrays, dict[str, Any]]] = {
        f"teacher, L = {flow.scales.size}": (control, {"color": "black"})
    }
    for shade, (size, run) in zip(np.linspace(0.8, 0.3, len(sizes)), sizes.items(), strict=True):
        name = f"{label}, L = {size}" + (", diverged" if run["diverged"] else "")
        curves[name] = run, {"color": colormaps["plasma"](shade), "linestyle": "--"}
    rows = []
    for name, (run, style) in curves.items():
        for axes, line, exact in zip(grid, run["lines"][1:], control["lines"][1:], strict=True):
            axes.plot(run["lines"][0], line, label=plain(name), **style)
            axes.set_ylim(exact.min() - 0.1, exact.max() + 0.1)
        rows += [{"curve": name, "position": x, "u": u, "v": v} for x, u, v in run["lines"].T]
    grid[0].legend()
    caption = f"Cavity centrelines at Re = {flow.scales.reynolds:g} on finer and finer grids."
    return ReportFigure("cavity_refinement", caption, figure, rows)


def extrapolation(curves: Mapping[Variant, Sequence[np.ndarray]]) -> ReportFigure:
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes, rows = figure.subplots(), []
    for wide, style in ((False, "-"), (True, ":")):
        colours = _colours({v: c for v, c in curves.items() if v.wide == wide})
        for variant, colour in colours.items():
            mean, median = np.mean(curves[variant], 0), np.median(curves[variant], 0)
            axes.semilogy(SPEEDS, mean, style, color=colour, label=plain(variant.label))
            rows += [
                {"variant": variant.label, "speed": speed, "mean": a, "median": b}
                for speed, a, b in list(zip(SPEEDS, mean, median, strict=True))[::2]
            ]
        for limit in {round(v.finished[0][1].card.u_max, 2) for v in colours}:
            for side in (-limit, limit):
                axes.axvline(side, linestyle=style, color="lightgrey", zorder=0)
    axes.set(xlabel="$u_x$", ylabel="MSRE on the equilibrium, mean over seeds")
    figure.legend(loc="outside right upper")
    caption = "The error inside and outside the training speeds, which the grey lines mark."
    return ReportFigure("extrapolation", caption, figure, rows)


def _colours(variants: Mapping[Variant, Any]) -> dict[Variant, str]:
    """The paper's colour for the first variant of each of its architectures."""
    paper = dict(_PAPER_COLOURS)
    others = iter(_OTHER_COLOURS * len(variants))
    return {variant: paper.pop(variant.architecture, "") or next(others) for variant in variants}


def _legend(ensembles: Ensembles) -> list[Patch]:
    return [
        Patch(color=colour, label=plain(f"{variant.label} (n = {len(ensembles[variant])})"))
        for variant, colour in _colours(ensembles).items()
    ]


def _legend_above(figure: Figure, handles: Sequence[Artist]) -> None:
    """Put the legend above the figure, in as many columns as fit."""
    column = _KEY_INCHES + _LETTER_INCHES * max(len(str(handle.get_label())) for handle in handles)
    columns = max(1, int(figure.get_figwidth() / column))
    figure.legend(handles=handles, loc="outside upper center", ncols=columns)


def _boxes(
    axes: Axes, centres: np.ndarray, pitch: float, slot: int, count: int,
    boxes: Sequence[Mapping[str, float]], colour: str, log: bool = False,
) -> None:  # fmt: skip
    """Draw number `slot` of the `count` boxes that stand side by side at each centre."""
    width, low = 0.8 * pitch / count, _FLOOR if log else -_CEILING
    names = {"p05": "whislo", "q1": "q1", "median": "med", "q3": "q3", "p95": "whishi"}
    line = {"color": colour}
    axes.bxp(
        [{names[k]: min(max(v, low), _CEILING) for k, v in five.items()} for five in boxes],
        centres + width * (slot - (count - 1) / 2),
        widths=0.85 * width,
        patch_artist=True,
        showfliers=False,
        manage_ticks=False,
        boxprops={"facecolor": (colour, 0.45), "edgecolor": colour},
        whiskerprops=line,
        capprops=line,
        medianprops=line,
    )
    if log:
        axes.set_yscale("log")
