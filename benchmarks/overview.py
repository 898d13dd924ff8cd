"""`python -m benchmarks.overview`: the README's picture and table, from `results`."""

import csv
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.tables import markdown
from lbmlearn.analysis.benchmark import save_figure

ROOT = Path(__file__).parents[1]
_RIVALS = {
    "bgk": ("BGK", "tab:olive"),
    "smagorinsky": ("Smagorinsky", "tab:brown"),
    "kbc": ("KBC", "tab:pink"),
    "central_mrt": ("central moments", "tab:blue"),
    "cumulant": ("cumulants", "tab:cyan"),
    "spectral": ("spectral solver", "tab:green"),
}
_LEARNED = "tab:red"


@dataclass(frozen=True)
class Point:
    collision: str
    is_rival: bool
    grid: int
    score: float
    seconds: float


@dataclass(frozen=True)
class Case:
    """A case of a study. `label` is the name that the `operator` has in its comparison."""

    flow: str
    horizon: str
    study: str
    case: str
    operator: str
    grid: int
    d: int = 2
    label: str = "Stencil, seed 0"
    metric: str = "velocity_error"

    @cached_property
    def points(self) -> list[Point]:
        """The runs of the operator and of the rivals that stay finite."""
        with (ROOT / "results" / self.study / "comparison.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if row["case"] == self.case]
        found = (
            Point(x["collision"], x["learned"] == "0", int(x["grid"]), score, float(x["seconds"]))
            for x in rows
            if math.isfinite(score := float(x[self.metric]))
        )
        return [x for x in found if x.is_rival or x.collision == self.label]

    def best(self, is_rival: bool) -> Point:
        """The operator's run, or the best rival's, on the case's own grid."""
        sense = -1 if self.metric == "correlation_time" else 1
        runs = (x for x in self.points if (x.is_rival, x.grid) == (is_rival, self.grid))
        return min(runs, key=lambda x: sense * x.score)

    def size(self, grid: int) -> str:
        return f"{grid}{'²³'[self.d - 2]}"


_FORECAST = {"label": "stencil", "metric": "correlation_time"}
CASES = [
    Case("Decaying turbulence", "800 steps", "closure", "finer_reference", "stencil", 64),
    Case("Decaying turbulence", "8,000 steps", "closure", "long", "stencil", 64),
    Case("Forced turbulence", "2,560 steps", "forced", "forecast", "stencil", 64, 2, **_FORECAST),
    Case("No-slip box", "756 steps", "closure_walls", "box_cost", "stencil", 48),
    Case("Cavity at Re = 1000", "12,000 steps", "driven", "cavity_1000", "wall_closure", 48),
    Case(
        "Vortex at Re = 400", "1,570 steps", "closure_3d", "re_400", "stencil_3d_unguarded", 64, 3
    ),
]
_MEASURES = {
    "velocity_error": ("velocity error", "{:#.2g}"),
    "correlation_time": ("time of correlation", "correlated to t = {:.1f}"),
}


def table() -> str:
    def row(case: Case) -> dict[str, str]:
        ours, theirs, form = case.best(False), case.best(True), _MEASURES[case.metric][1]
        return {
            "Flow": f"{case.flow}, {case.size(case.grid)}",
            "Horizon": case.horizon,
            "Run": f"`{case.operator}`",
            "Its error and time": f"{form.format(ours.score)}, {_time(ours)}",
            "The best tuned rival's": f"{form.format(theirs.score)}, {_time(theirs)} "
            f"({_RIVALS[theirs.collision][0]})",
        }

    return markdown(map(row, CASES))


def picture() -> Figure:
    figure = Figure(figsize=(11, 6.8), layout="constrained")
    for axes, case in zip(figure.subplots(2, 3).flat, CASES, strict=True):
        _draw(axes, case)
    keys = [("learned", _LEARNED), *_RIVALS.values()]
    handles = [Line2D([], [], color=colour, marker="o", label=name) for name, colour in keys]
    figure.legend(handles=handles, loc="outside upper center", ncols=7, frameon=False)
    figure.supxlabel("seconds on one core. Each line runs through finer grids", fontsize=10)
    return figure


def _draw(axes: Axes, case: Case) -> None:
    colours = {case.label: _LEARNED} | {key: colour for key, (_, colour) in _RIVALS.items()}
    for name, colour in colours.items():
        line = sorted((x for x in case.points if x.collision == name), key=lambda x: x.grid)
        style = {"linewidth": 2.2, "zorder": 3} if name == case.label else {"markersize": 4}
        axes.loglog([x.seconds for x in line], [x.score for x in line], "o-", c=colour, **style)  # type: ignore[arg-type]
        for x in line if name in (case.label, "central_mrt") else ():
            place = {"xytext": (5, 4), "textcoords": "offset points", "fontsize": 8}
            axes.annotate(case.size(x.grid), (x.seconds, x.score), color=colour, **place)  # type: ignore[arg-type]
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_data_interval()
        axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    if case.metric == "correlation_time":
        axes.set_yscale("linear")
        axes.invert_yaxis()
    axes.margins(0.15)
    axes.grid(alpha=0.25)
    axes.set_ylabel(_MEASURES[case.metric][0])
    axes.set_title(f"{case.flow}, {case.horizon}\n{case.operator}", fontsize=10)


def _time(point: Point) -> str:
    return f"{point.seconds:#.2g}".rstrip(".") + " s"


if __name__ == "__main__":
    save_figure(picture(), ROOT / "docs/pictures/overview.png")
    print(table())
