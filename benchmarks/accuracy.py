"""`python -m benchmarks.accuracy [CASE ...]`: train five seeds of each case, and measure them.

It resumes where it stopped, and writes every seed of a case to outputs/accuracy/CASE.csv.
"""

import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.tables import markdown
from lbmlearn.analysis.linear.benchmark import certify
from lbmlearn.analysis.report.collect import collect
from lbmlearn.analysis.rollouts import FlowBenchmark, field_error
from lbmlearn.analysis.tables import Row, write_csv
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.solver import Rollout, rollout
from lbmlearn.operators.operator import Operator

ROOT = Path("outputs/accuracy")
Measure = Callable[[Operator], Row]


def _flow(operator: Operator, name: str, **options: float) -> Flow:
    return build_flow({"name": name, **options}, operator.lattice, operator.tau)


def _run(flow: Flow, collision: Collision) -> Rollout:
    return rollout(flow, make_stepper(flow, collision))


def _test_pairs(operator: Operator, **changes: float) -> Pairs:
    return SOURCES.build(operator.card.data | changes).load(Request(operator.teacher())).test


def fast_pairs(operator: Operator) -> Row:
    return {"msre_to_speed_0.3": _test_pairs(operator, u_max=0.3).error(operator)}


def fast_cavity(operator: Operator) -> Row:
    """The largest difference of velocity from BGK's, over the lid speed, after the same steps."""
    flow = _flow(operator, "cavity", size=64, reynolds=100, steps=10_000, tolerance=0)
    ours, theirs = (flow.lattice.velocity(_run(flow, c).f) for c in (operator, operator.teacher()))
    return {"cavity_re100_error": (ours - theirs).abs().max().item() / flow.scales.speed}


def beside_bgk(operator: Operator) -> Row:
    """BGK on the same pairs, and both against the teacher in an unseen turbulent field."""
    bgk, speed = BGK(operator.lattice, operator.tau), round(operator.card.u_max, 2)
    flow = _flow(operator, "decaying_turbulence", size=32, speed=speed, seed=1, steps=100)
    target = _run(flow, operator.teacher()).f
    return {
        "msre_of_bgk": _test_pairs(operator).error(bgk),
        "flow_error": field_error(flow, _run(flow, operator).f, target),
        "flow_error_of_bgk": field_error(flow, _run(flow, bgk).f, target),
    }


def in_streams(operator: Operator) -> Row:
    metrics = certify(operator).metrics
    return {f"linear_{key}": metrics[key] for key in ("viscosity_error", "stable_speed")}


def viscosities(operator: Operator) -> Row:
    """The worst relative error of the Taylor-Green viscosity, against BGK's and against theory."""
    errors = []
    for tau in (0.513, 0.55, 0.7, 1.1, 1.9):
        operator.set_tau(tau)
        flow = _flow(operator, "taylor_green", size=128, speed=0.002, steps=1500)
        ours, theirs = (
            flow.summarise(run.times, run.series)["viscosity"]
            for run in (_run(flow, operator), _run(flow, operator.teacher()))
        )
        errors.append((abs(ours / theirs - 1), abs(ours / flow.scales.nu - 1)))
    against_bgk, against_theory = map(max, zip(*errors, strict=True))
    return {"viscosity_error_to_bgk": against_bgk, "viscosity_error_to_theory": against_theory}


def vortex(operator: Operator) -> Row:
    size = 32 if operator.lattice.d == 2 else 12
    benchmark = FlowBenchmark(
        _flow(operator, "taylor_green", size=size, steps=100 if size == 32 else 30),
        operator.teacher(),
    )
    metrics = benchmark.metrics(benchmark.trial(operator))
    return {f"taylor_green_{key}": metrics[key] for key in ("decay_rate_error", "field_error")}


_SAMPLED = "data=simulation flow=decaying_turbulence flow.size=32 flow.speed=0.08 tau=0.505"
_SMALL_MLP = "symmetry=group_average conservation=projection network.width=12"
_SHORT = "recipe.pairs=20000 recipe.epochs=8"
CASES: dict[str, tuple[str, *tuple[Measure, ...]]] = {
    "bgk_tau_1": ("experiment=gated", fast_pairs, fast_cavity, vortex),
    "bgk_tau_0.6": ("experiment=gated tau=0.6",),
    "bgk_tau_0.51": ("experiment=gated tau=0.51",),
    "trt": ("experiment=gated tau=0.6 collision=trt",),
    "mrt": ("experiment=gated tau=0.6 collision=mrt",),
    "regularized": ("experiment=gated tau=0.6 collision=regularized",),
    "any_tau": ("experiment=gated_any_tau", viscosities),
    "d3q19": ("experiment=gated_3d", vortex),
    "d3q27": ("experiment=gated_3d lattice=d3q27", vortex),
    "entropic": ("experiment=gated_entropic", beside_bgk),
    "smagorinsky": (
        "experiment=gated_smooth collision=smagorinsky tau=0.51 data.sigma_max=5e-3",
        beside_bgk,
    ),
    "smagorinsky_relu": ("experiment=gated_smagorinsky", beside_bgk, in_streams),
    "kbc": ("experiment=gated_smooth collision=kbc tau=0.6", beside_bgk),
    **{
        f"{name}_sampled": (f"experiment=gated_smooth collision={name} {_SAMPLED}", beside_bgk)
        for name in ("entropic", "smagorinsky", "kbc")
    },
    "default": ("experiment=sym_cons", fast_pairs, vortex),
    "mlp_adam": (f"{_SMALL_MLP} {_SHORT}",),
    "mlp_levenberg_marquardt": (f"{_SMALL_MLP} optimizer=levenberg_marquardt recipe.epochs=10",),
    "gated_adam": (f"experiment=gated optimizer=adam {_SHORT}",),
    "group_average_2d": (f"conservation=projection {_SHORT}",),
    "lenn_2d": (f"experiment=lenn {_SHORT}",),
    "group_average_3d": (f"conservation=projection lattice=d3q19 {_SHORT}",),
    "lenn_3d": (f"experiment=lenn lattice=d3q19 {_SHORT}",),
}
_QUIET = "logger=csv rollouts.figures=false rollouts.every=null rollouts.linear=false"
_NO_FLOWS = "rollouts.flows.taylor_green=null rollouts.flows.cavity=null"


def seeds(name: str) -> Iterator[Row]:
    overrides, *measures = CASES[name]
    arguments = f"train -m seed=range(5) {overrides} {_QUIET} {_NO_FLOWS} out={ROOT / name}"
    command = [sys.executable, "-m", "lbmlearn", *arguments.split()]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    (variant,) = collect(ROOT / name)
    for run, operator in sorted(variant.finished, key=lambda pair: pair[0].seed):
        row = {"seed": run.seed, "msre": run.metrics["test/msre"]}
        row |= {key: run.metrics[key] for key in ("weights", "training_seconds")}
        for measure in measures:
            row |= measure(operator)
        yield row


def summary(name: str) -> Iterator[Row]:
    rows = list(seeds(name))
    write_csv(ROOT / f"{name}.csv", rows)
    for key in list(rows[0])[1:]:
        values = [row[key] for row in rows]
        yield {"Measure": key, "Median": statistics.median(values), "Worst": max(values)}


if __name__ == "__main__":
    chosen = sys.argv[1:] or list(CASES)
    if unknown := set(chosen) - CASES.keys():
        sys.exit(f"{min(unknown)} is not a case; choose from {', '.join(CASES)}")
    for name in chosen:
        print(f"\n## {name}: {CASES[name][0]}\n\n{markdown(summary(name))}", flush=True)
