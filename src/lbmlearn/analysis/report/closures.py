"""The figure of a sweep of closures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lbmlearn.analysis.plots import plain
from lbmlearn.analysis.report.collect import Variant
from lbmlearn.analysis.report.figures import ReportFigure
from lbmlearn.analysis.tables import Row
from lbmlearn.runs import numbers

ERROR, CONTROL = "test/velocity_error", "closure/control_error"
_SPREAD = 0.25  # of a row, over which its seeds lie


def errors(variants: Sequence[Variant]) -> ReportFigure:
    """Each seed's error on the test runs, beside that of the classical collision on its grid."""
    rows: list[Row] = [
        {"variant": variant.label, "seed": run.seed}
        | {"velocity_error": known[ERROR], "control_error": known.get(CONTROL, np.nan)}
        for variant in variants
        for run, _ in variant.finished
        for known in [numbers(run.metrics)]
    ]
    figure = Figure(figsize=(8, 1.8 + 0.5 * len(variants)), layout="constrained")
    axes = figure.subplots()
    for height, variant in enumerate(variants):
        own = [row for row in rows if row["variant"] == variant.label]
        heights = height + np.linspace(-_SPREAD, _SPREAD, len(own) + 2)[1:-1]
        (seeds,) = axes.plot([row["velocity_error"] for row in own], heights, "o", color="tab:red")
        (control,) = axes.plot(own[0]["control_error"], height, "k|", markersize=18)
    axes.set_yticks(range(len(variants)), [plain(variant.label) for variant in variants])
    axes.set(xlabel="relative velocity error on the test runs", xlim=(0, None))
    axes.set_ylim(len(variants) - 0.5, -0.5)
    labels = ["a seed of the closure", "its untuned classical control"]
    figure.legend([seeds, control], labels, loc="outside upper center", ncols=2)
    return ReportFigure("closures", "The closures' errors against the fine runs.", figure, rows)
