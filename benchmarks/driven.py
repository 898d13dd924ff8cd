"""`python -m benchmarks.driven TABLE OPERATOR ...`: closures on driven flows, as CSV.

The rivals are tuned on the training runs of the last operator, as `compare suite=driven` does.
"""

import functools
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import lbmlearn
from benchmarks.tables import chosen_table, print_rows
from lbmlearn.analysis.closure import gallery
from lbmlearn.analysis.closure.baselines import Baseline
from lbmlearn.analysis.closure.suite import runs_like, training_data
from lbmlearn.analysis.reference import marchi_error
from lbmlearn.analysis.tables import Row
from lbmlearn.cli.hydra.configs import compose, plain
from lbmlearn.data.trajectories import Reference
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.flows.building import build_field
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.solver import rollout
from lbmlearn.operators.file import pretrained_names
from lbmlearn.operators.operator import Operator
from lbmlearn.training.objectives import Objective

Closures = Mapping[str, Operator]

PLAIN, CACHE, FIRST_SEED = "central_mrt, rates of 1", Path("outputs/cache"), 7000
_SUITE = plain(compose("compare", ["suite=driven"]), resolve=True)
_SEEDS = {2: [range(7200, 7264)], 3: [range(7200, 7216), range(7216, 7222)]}
"""By dimension. Each range of them spans the range of tau."""
_LONG = 20_000
_BODIES = [(50, False), (80, True), (110, False), (140, True), (170, False), (200, True)]


def survival(closures: Closures) -> Iterator[Row]:
    """Random flows that central moments survive, over the range of the first closure."""
    return _long_runs(closures, _SEEDS[next(iter(closures.values())).lattice.d])


def held_out(closures: Closures) -> Iterator[Row]:
    """As `survival`, on flows that were drawn after the recipe of `stencil` was fixed."""
    return _long_runs(closures, [range(7300, 7364)])


def _long_runs(closures: Closures, ranges: Sequence[range]) -> Iterator[Row]:
    first = next(iter(closures.values()))
    for flow in (x for seeds in ranges for x in gallery.driven_flows(first, seeds)):
        tau = flow.scales.tau
        if (classical := gallery.flicker(CentralMRT(flow.lattice, tau), flow, _LONG)) == math.inf:
            continue
        for name, closure in closures.items():
            trial = gallery.Trial(
                flow, gallery.flicker(closure.at_tau(tau), flow, _LONG), classical
            )
            yield {
                "operator": name, "flow": " ".join(sorted(flow.kinds)), "tau": tau,
                "speed": flow.scales.speed, "period_two": trial.ours, "classical": classical,
                "passed": int(trial.passed),
            }  # fmt: skip


def errors(closures: Closures) -> Iterator[Row]:
    """The cases of `suite=driven`, beside untuned central moments."""
    teacher = lbmlearn.load("wall_closure").teacher()
    for case, spec in _SUITE["cases"].items():
        seeds = range(FIRST_SEED, FIRST_SEED + spec.get("fields", 1))
        settings = teacher, spec["refine"], "auto", CACHE
        references = [Reference.of_flow(spec["flow"], None, seed, *settings) for seed in seeds]
        for name, collision in {PLAIN: CentralMRT(D2Q9, 1.0), **closures}.items():
            error = fmean(reference.error(collision) for reference in references)
            yield {"case": case, "operator": name, "velocity_error": error}


def cavity(closures: Closures) -> Iterator[Row]:
    for speed in (0.04, 0.08):
        spec = {"name": "cavity", "reynolds": 1000, "speed": speed, "tolerance": 1e-4}
        for size in (48, 96):
            flow = build_flow(spec | {"size": size, "steps": round(150 * size / speed)}, D2Q9)
            assert isinstance(flow, Cavity)
            alone = {PLAIN: CentralMRT(D2Q9, flow.scales.tau)}
            for name, collision in (_with_rivals(closures, flow) if size == 48 else alone).items():
                run = rollout(flow, make_stepper(flow, collision))
                error = math.inf if run.diverged else marchi_error(flow, run.velocity(flow))
                yield {
                    "speed": speed, "size": size, "operator": name, "steady": int(run.converged),
                    "period_two": run.period_two, "centreline_error": error,
                }  # fmt: skip


def bodies(closures: Closures) -> Iterator[Row]:
    """Each beside central moments on a grid four times finer."""
    for seed, (reynolds, curved) in enumerate(_BODIES, FIRST_SEED + 100):
        spec = {"name": "wake", "reynolds": reynolds, "curved": curved, "steps": 15_000}
        flow = build_field(spec, D2Q9, None, seed)
        fine, body = flow.refined(4), {"reynolds": reynolds, "curved": int(curved)}
        teacher = CentralMRT(D2Q9, fine.scales.tau, third_rate=0.7)
        yield body | {"operator": "reference"} | _forces(fine, teacher)
        for name, collision in _with_rivals(closures, flow).items():
            yield body | {"operator": name} | _forces(flow, collision)


def cylinder(closures: Closures) -> Iterator[Row]:
    flow = build_flow({"name": "cylinder", "size": 10, "speed": 0.02, "reynolds": 100}, D2Q9)
    for name, collision in _with_rivals(closures, flow).items():
        yield {"operator": name} | _forces(flow, collision)


def _forces(flow: Flow, collision: Collision) -> dict[str, Any]:
    """Over the last third of the run. `swing` is half the range of the lift."""
    run = rollout(flow, make_stepper(flow, collision))
    found, lift = flow.summarise(run.times, run.series), run.series["lift"].chunk(3)[-1]
    found["swing"] = (lift.max() - lift.min()).item() / 2
    columns = ("drag", "drag_max", "lift_max", "swing", "strouhal")
    return {key: math.inf if run.diverged else found.get(key, 0) for key in columns}


def _with_rivals(closures: Closures, flow: Flow) -> dict[str, Collision]:
    last, tau = [*closures.values()][-1], flow.scales.tau
    runs, objective = runs_like(_training_runs(last), flow), Objective(last.card.objective)
    tuned = {
        f"{name}, tuned": Baseline(name, runs, _SUITE["tuning"], objective).collision(tau)
        for name in ("central_mrt", "cumulant")
    }
    learned = {name: closure.at_tau(tau) for name, closure in closures.items()}
    return {PLAIN: CentralMRT(D2Q9, tau), **tuned, **learned}


@functools.cache
def _training_runs(closure: Operator) -> Any:
    return training_data(closure, "auto", CACHE).train.whole_runs()


def _label(path: str, closure: Operator) -> str:
    name = "wall_closure" if closure.has_wall_term else "stencil" + "_3d" * (closure.lattice.d == 3)
    return path if path in pretrained_names() else f"{name}, seed {closure.card.seed}"


if __name__ == "__main__":
    table = chosen_table([survival, held_out, errors, cavity, bodies, cylinder], "OPERATOR ...")
    loaded = {path: lbmlearn.load(path) for path in sys.argv[2:]}
    chosen = {_label(*named): named[1] for named in loaded.items()}
    print_rows(table(chosen))
