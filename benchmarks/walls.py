"""`python -m benchmarks.walls OPERATOR ...`: 2D closures in long runs and in published flows."""

import functools
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import lbmlearn
from benchmarks.tables import markdown
from lbmlearn.analysis.closure.baselines import Baseline
from lbmlearn.analysis.closure.suite import training_runs
from lbmlearn.analysis.reference import marchi_error
from lbmlearn.analysis.tables import Row
from lbmlearn.data.boxes import PerturbedBox
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.flows import build_flow
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.lattice import D2Q9, spread_taus
from lbmlearn.lbm.solver import rollout
from lbmlearn.operators.operator import Operator

BOXES, HORIZONS = range(7100, 7150), 10
CAVITY = {
    "name": "cavity",
    "size": 48,
    "speed": 0.04,
    "reynolds": 1000,
    "tolerance": 1e-4,
    "steps": 150_000,
}
CYLINDER = {"name": "cylinder", "size": 10, "speed": 0.02, "reynolds": 100}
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
    runs = training_runs(closure, "auto", CACHE)
    return Baseline("central_mrt", [run for run in runs if run.reference.flow.links], TUNING)


def _with_rivals(closures: Mapping[str, Operator], tau: float) -> dict[str, Collision]:
    tuned = _tuned(next(iter(closures.values())))
    return {name: closure.at_tau(tau) for name, closure in closures.items()} | {
        "Central moments, tuned on the boxes": tuned.collision(tau),
        "Central moments, rates of 1": CentralMRT(D2Q9, tau),
    }


def cavity(closures: Mapping[str, Operator]) -> Iterator[Row]:
    flow = build_flow(CAVITY, D2Q9)
    assert isinstance(flow, Cavity)
    for name, collision in _with_rivals(closures, flow.scales.tau).items():
        run = rollout(flow, make_stepper(flow, collision))
        end = "blows up" if run.diverged else "steady" if run.converged else "still moves"
        error = marchi_error(flow, run.velocity(flow))
        yield {"Operator": name, "End": f"{end} at step {run.steps:,}", "Centreline error": error}


def cylinder(closures: Mapping[str, Operator]) -> Iterator[Row]:
    flow = build_flow(CYLINDER, D2Q9)
    for name, collision in _with_rivals(closures, flow.scales.tau).items():
        run = rollout(flow, make_stepper(flow, collision))
        found = {} if run.diverged else flow.summarise(run.times, run.series)
        columns = {"Largest drag": "drag_max", "Largest lift": "lift_max", "Strouhal": "strouhal"}
        yield {"Operator": name} | {
            title: found.get(key, "blows up" if run.diverged else "none")
            for title, key in columns.items()
        }


if __name__ == "__main__":
    chosen = {Path(path).name: lbmlearn.load(path) for path in sys.argv[1:] or ["stencil"]}
    for table in (boxes, cavity, cylinder):
        print(f"\n{markdown(table(chosen))}", flush=True)
