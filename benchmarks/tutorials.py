"""`python -m benchmarks.tutorials`: the times and figures that the tutorials quote, as CSV.

It runs each block of a page as it is written, in an empty folder and with nothing compiled.
"""

import csv
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.speed.timing import seconds
from benchmarks.tables import print_rows
from lbmlearn.runs.folder import METRICS, read_json

_DOCS = Path(__file__).resolve().parents[1] / "docs"
_QUOTED = (
    "static/msre",
    "static/P2_symmetry",
    "static/P3_mass",
    "static/P3_momentum",
    "taylor_green/field_error",
    "linear/stable_speed",
    "linear/viscosity_error",
    "closure/velocity_error",
)
Figures = Iterator[tuple[str, float]]


def tutorial() -> Figures:
    """The paper's networks, from the command line."""
    _install, naive, sym_cons, sweep, report, _dashboard, simulate, load = _blocks("tutorial", {})
    yield "seconds/naive", naive()
    yield from _metrics("naive", Path("outputs/naive"))
    yield "seconds/sym_cons", sym_cons()
    yield from _metrics("sym_cons", Path("outputs/sym_cons"))
    yield "seconds/sweep", sweep()
    yield "seconds/report", report()
    yield "seconds/use", simulate() + load()


def own_closure() -> Figures:
    """A user's network as a closure, before and after its objective asks for the viscosity."""
    names: dict[str, Any] = {}
    train, look, compare, evaluate, mend = _blocks("own-closure", names)
    yield "seconds/train", train() + look()
    for name in ("velocity_error", "control_error"):
        yield f"rollout/{name}", names["result"].metrics[name]
    yield "seconds/compare", compare()
    with Path("outputs/comparison/comparison.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            yield f"compare/{row['operator']}", float(row["velocity_error"])
    yield "seconds/evaluate", evaluate()
    yield from _metrics("before", max(Path("outputs/evaluate").iterdir()))
    yield "seconds/mend", mend() + evaluate()
    yield from _metrics("after", max(Path("outputs/evaluate").iterdir()))


def _blocks(page: str, names: dict[str, Any]) -> list[Callable[[], float]]:
    """For each block of a page, what runs it and gives its seconds. Python's go on in `names`."""
    text = (_DOCS / f"{page}.md").read_text(encoding="utf-8")
    found = re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL)
    return [partial(seconds, _run, language, code, names) for language, code in found]


def _run(language: str, code: str, names: dict[str, Any]) -> None:
    if language == "sh":
        subprocess.run(["bash", "-ec", code], stdout=sys.stderr, check=True)
    else:
        with redirect_stdout(sys.stderr):
            exec(code, names)


def _metrics(label: str, run: Path) -> Figures:
    metrics = read_json(run / METRICS)
    return ((f"{label}/{name}", metrics[name]) for name in _QUOTED if name in metrics)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.environ["NUMBA_CACHE_DIR"] = folder
        print_rows(
            {"page": page.__name__, "figure": figure, "value": value}
            for page in (tutorial, own_closure)
            for figure, value in page()
        )
