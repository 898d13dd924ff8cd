"""Rank the settings that a sweep or a search tried, by their objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lbmlearn import runs
from lbmlearn.analysis.plots import plain
from lbmlearn.analysis.report.collect import Variant, telling_apart
from lbmlearn.analysis.report.figures import ReportFigure
from lbmlearn.analysis.tables import Row
from lbmlearn.errors import InputError

_PANELS, _COLUMNS = 9, 3
_LOGARITHMIC_FROM = 20  # the ratio of an axis's ends


@dataclass(frozen=True)
class Trial:
    variant: Variant
    settings: dict[str, Any]
    value: float
    """The median over the finished seeds; the worst possible if there is none."""


class Ranking:
    """The variants, from the best to the worst. `objective` is by default the runs' own."""

    def __init__(self, variants: Sequence[Variant], objective: str | None, maximize: bool) -> None:
        finished = [(v, run) for v in variants for run, _ in v.finished]
        known = {name for _, run in finished for name in runs.numbers(run.metrics)}
        if objective and objective not in known:
            choices = ", ".join(sorted(known))
            raise InputError(f"objective={objective} is a metric of no run; choose from {choices}")
        variant, run = finished[0]
        self.objective = objective or runs.objective(variant.config, run.metrics) or "objective"
        worst = -math.inf if maximize else math.inf

        def median(variant: Variant) -> float:
            values = [run.metrics.get(self.objective) for run, _ in variant.finished] or [None]
            return float(np.median([worst if value is None else value for value in values]))

        settings = telling_apart([variant.config for variant in variants])
        trials = map(Trial, variants, settings, map(median, variants))
        self.trials = sorted(trials, key=lambda trial: trial.value, reverse=maximize)

    @property
    def is_search(self) -> bool:
        """Whether one architecture was tried with several settings."""
        return len({trial.variant.title for trial in self.trials}) < len(self.trials)

    def beyond(self, count: int) -> set[Variant]:
        """The variants that are not among the `count` best of their architecture."""
        variants = [trial.variant for trial in self.trials]
        titles = [variant.title for variant in variants]
        return {v for i, v in enumerate(variants) if titles[:i].count(v.title) >= count}

    def rows(self) -> list[Row]:
        return [
            {"rank": rank, self.objective: trial.value, **trial.settings}
            | {"seeds": len(trial.variant.finished)}
            | {"folder": trial.variant.runs[0].folder.name}
            for rank, trial in enumerate(self.trials, 1)
        ]

    def figure(self) -> ReportFigure:
        keys = list(self.trials[0].settings)[:_PANELS]
        columns, rows = min(len(keys), _COLUMNS), math.ceil(len(keys) / _COLUMNS)
        figure = Figure(figsize=(3.5 + 2.5 * columns, 1 + 3 * rows), layout="constrained")
        for number, key in enumerate(keys, 1):
            self._draw(figure.add_subplot(rows, columns, number), key)
        figure.supylabel(plain(self.objective), fontsize="medium")
        legend = figure.axes[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside upper center", ncols=3)
        caption = "The objective of each trial against each setting that was varied."
        return ReportFigure("search", caption, figure, self.rows())

    def _draw(self, axes: Axes, key: str) -> None:
        settings = [trial.settings[key] for trial in self.trials]
        numeric = all(type(setting) in (int, float) for setting in settings)
        x = np.array(settings if numeric else [plain(str(setting)) for setting in settings])
        y = np.array([trial.value for trial in self.trials])
        sound = np.isfinite(y)
        axes.set(xlabel=plain(key), yscale=_scale(y[sound]))
        if numeric:
            axes.set_xscale(_scale(x))
        axes.plot(x[sound], y[sound], "o", color="tab:blue", label="trial")
        axes.plot(x[sound][:1], y[sound][:1], "*", color="tab:red", markersize=15, label="best")
        if not sound.all():
            top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(x[~sound], np.ones((~sound).sum()), "kx", label="no result", **top)


def _scale(values: np.ndarray) -> str:
    wide = len(values) and 0 < _LOGARITHMIC_FROM * values.min() < values.max()
    return "log" if wide else "linear"
