"""Statistics over seeds, and CSV files that a spreadsheet cannot mistake for formulas."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binom

from lbmlearn.files import atomic

Row = dict[str, Any]

_BOX = {"p05": 0.05, "q1": 0.25, "median": 0.5, "q3": 0.75, "p95": 0.95}


def box(values: Any) -> dict[str, float]:
    """The five numbers of a box plot. A diverged run counts, as infinity."""
    values = np.nan_to_num(np.asarray(values, float), nan=np.inf, posinf=np.inf, neginf=-np.inf)
    quantiles = np.quantile(values, list(_BOX.values()), method="inverted_cdf").tolist()
    return dict(zip(_BOX, quantiles, strict=True)) | {"median": float(np.median(values))}


def summarise(values: Sequence[float]) -> dict[str, float | None]:
    """The median with a distribution-free 95% interval (from six values on), and the spread."""
    ordered, five = np.sort(np.asarray(values, float)).tolist(), box(values)
    outside = int(binom.ppf(0.025, len(ordered), 0.5))
    return {
        "median": five["median"],
        "ci95_low": ordered[outside - 1] if outside else None,
        "ci95_high": ordered[-outside] if outside else None,
        "q1": five["q1"],
        "q3": five["q3"],
        "min": ordered[0],
        "max": ordered[-1],
    }


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return f"{value:.6g}" if isinstance(value, float) else value
