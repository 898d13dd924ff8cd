"""`python -m benchmarks.walls OPERATOR ...`: 2D closures in long runs in no-slip boxes."""

import functools
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import lbmlearn
from benchmarks.tables import markdown
from lbmlearn.analysis.closure.baselines import Baseline
from lbmlearn.analysis.closure.suite import training_data
from lbmlearn.analysis.tables import Row
from lbmlearn.data.boxes import PerturbedBox
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.lattice import D2Q9, spread_taus
from lbmlearn.operators.operator import Operator
from lbmlearn.training.objectives import Objective

BOXES, HORIZONS = range(7100, 7150), 10
TUNING, CACHE = 120, Path("outputs/cache")  # as in `lbmlearn compare`


def boxes(closures: Mapping[str, Operator]) -> Iterator[Row]:
    first = next(iter(closures.values()))
    taus = spread_taus(*first.card.tau_range or (first.tau, first.tau), len(BOXES))
    found = defaultdict(list)
    for tau, seed in zip(taus, BOXES, strict=True):
        for name, collision in _with_rivals(closures, tau).items():
            box = PerturbedBox(collision, tau, seed, HORIZONS, "compiled")
            found[name].append(box.rises().max().item())
    for name, rises in found.items():
        yield {
            "Operator": name,
            "Finite": f"{sum(rise < 1 for rise in rises)} of {len(rises)}",
            "Energy never rises": f"{rises.count(0)} of {len(rises)}",
            "Largest rise": max(rises),
        }


@functools.cache
def _tuned(closure: Operator) -> Baseline:
    data = training_data(closure, "auto", CACHE)
    boxes = [run for run in data.train.whole_runs() if run.reference.flow.links]
    return Baseline("central_mrt", boxes, TUNING, Objective(None, data.terms))


def _with_rivals(closures: Mapping[str, Operator], tau: float) -> dict[str, Collision]:
    tuned = _tuned(next(iter(closures.values())))
    return {name: closure.at_tau(tau) for name, closure in closures.items()} | {
        "Central moments, tuned on the boxes": tuned.collision(tau),
        "Central moments, rates of 1": CentralMRT(D2Q9, tau),
    }


if __name__ == "__main__":
    chosen = {Path(path).name: lbmlearn.load(path) for path in sys.argv[1:] or ["stencil"]}
    print(markdown(boxes(chosen)))
