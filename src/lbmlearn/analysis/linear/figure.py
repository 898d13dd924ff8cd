"""The stability map, and the viscosity in a stream."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lbmlearn.lbm.lattice import viscosity
from lbmlearn.lbm.linear.stability import NEUTRAL, TOP_SPEED, growth_at, stable_speed
from lbmlearn.lbm.linear.streams import in_streams
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import limits_at

_STABLE, _HOLDS = "#d9efd3", "#74b86b"
_GROWTH, _COLOURS = LogNorm(1e-5, 1), colormaps["OrRd"].with_extremes(bad=_STABLE)
_UNSTABLE_CELLS = 4  # in a row of the map
_ROW = 0.8  # the height of one
_CURVE_POINTS = 10


def stability_figure(operator: Operator) -> Figure:
    figure = Figure(figsize=(10.5, 4.0), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_map(left, operator)
    _draw_viscosity(right, operator)
    return figure


def _draw_map(axes: Axes, operator: Operator) -> None:
    """Draw where small waves grow, in one row for each tau of the card."""
    rows, teacher = operator.card.limits, operator.teacher()
    theirs = [stable_speed(teacher, row.tau) for row in rows]
    fastest = max(operator.card.u_max, *theirs, *(row.stable_speed for row in rows))
    end = min(1.4 * fastest, TOP_SPEED)
    for y, row in enumerate(rows):
        axes.barh(y, [row.stable_speed, row.speed], _ROW, color=[_STABLE, _HOLDS])
        edges = np.linspace(row.stable_speed, end, _UNSTABLE_CELLS + 1)
        rates = np.array([[growth_at(operator, x, row.tau) for x in (edges[1:] + edges[:-1]) / 2]])
        band = [y - _ROW / 2, y + _ROW / 2]
        grown = np.ma.masked_less_equal(rates.clip(max=1), NEUTRAL)
        mesh = axes.pcolormesh(edges, band, grown, norm=_GROWTH, cmap=_COLOURS)
    heights = np.arange(len(rows))
    marks = [
        Patch(color=_HOLDS, label="holds"),
        Patch(color=_STABLE, label="stable"),
        axes.axvline(operator.card.u_max, color="tab:blue", linestyle="--", label="trained up to"),
        axes.vlines(theirs, heights - _ROW / 2, heights + _ROW / 2, "black", linewidth=2.5),
    ]
    marks[-1].set_label(f"{teacher.name.upper()}'s limit")
    axes.figure.colorbar(mesh, ax=axes, label="growth per step")
    axes.set_yticks(heights, [f"{row.tau:g}" for row in rows])
    axes.set(xlim=(0, end), ylim=(-0.6, len(rows) - 0.4), xlabel="speed", ylabel="tau")
    axes.set_title("Small waves in a uniform stream", pad=24)
    axes.legend(
        handles=marks, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 0.98), frameon=False
    )


def _draw_viscosity(axes: Axes, operator: Operator) -> None:
    end = 1.5 * max(operator.card.u_max, min(limits_at(operator).speed, 0.1), 0.01)
    speeds, teacher = np.linspace(0, end, _CURVE_POINTS), operator.teacher()
    for collision, label, edge, face, hatch in (
        (teacher, teacher.name.upper(), "black", "0.85", None),
        (operator, "learned", "tab:red", "none", "//"),
    ):
        values = np.array([in_streams(collision, x)[:, 0].numpy() for x in speeds])
        low, high = np.quantile(values / viscosity(operator.tau), [0, 1], axis=1)
        axes.fill_between(speeds, low, high, label=label, ec=edge, fc=face, hatch=hatch)
    axes.axvline(operator.card.u_max, color="tab:blue", linestyle="--")
    axes.set(xlim=(0, end), xlabel="speed", ylabel="viscosity over (tau - 1/2) / 3")
    axes.set_title(f"Along and across it, at tau = {operator.tau:g}")
    axes.legend()
