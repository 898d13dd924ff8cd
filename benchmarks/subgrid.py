"""`python -m benchmarks.subgrid TABLE OPERATOR ...`: what `suite=subgrid` leaves out, as CSV."""

import math
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from torch import Tensor

import lbmlearn
from benchmarks.speed.rollouts import TAU, mlups, ours, vortex
from benchmarks.speed.timing import threads
from benchmarks.tables import chosen_table, print_rows
from lbmlearn.analysis.averages import TimeAverages
from lbmlearn.analysis.closure.climate import METRICS, ClimateCase
from lbmlearn.analysis.closure.comparison import Contender
from lbmlearn.analysis.closure.curve import read_curve
from lbmlearn.analysis.closure.dissipation import DissipationCase
from lbmlearn.analysis.closure.suite import training_data
from lbmlearn.analysis.flows import MEASURES
from lbmlearn.analysis.tables import Row
from lbmlearn.cli.hydra.configs import compose, plain
from lbmlearn.data.trajectories import Reference
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.collisions.cumulant import Cumulant
from lbmlearn.lbm.collisions.trt import odd_tau
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.incompressible import Spectral
from lbmlearn.lbm.lattice import CS2, D3Q27
from lbmlearn.lbm.scales import Scales
from lbmlearn.lbm.solver import rollout
from lbmlearn.operators.operator import Operator

Closures = Mapping[str, Operator]

FIRST_SEED, CACHE, CURVE = 7000, Path("outputs/cache"), Path("tgv1600.csv")
_TENFOLD = {"name": "forced_turbulence", "size": 64, "reynolds": 10472, "duration": 70}
_RATES = ("bulk_rate", "third_rate", "higher_rate")
_PILED_FROM, _INERTIAL = 2 / 3, slice(3, 8)  # a share of the shells, and wavenumbers


def convergence(closures: Closures) -> Iterator[Row]:
    """The spectral solver on 64^3, which gives the long reference, against itself on 96^3."""
    data = training_data(next(iter(closures.values())), "auto", CACHE)
    for reference in (x for x in data.train.references if x.flow.is_stationary):
        runs = reference.follow(Spectral(D3Q27, 1.0), 2), reference.trajectory
        coarse, fine = (sum(map(spectral.spectrum, run.u[len(run.u) // 2 :])) for run in runs)
        yield {"log_spectrum_error": METRICS["log_spectrum_error"]((coarse / fine)[1:].numpy())}


def cautious(closures: Closures) -> Iterator[Row]:
    """Central moments with a bulk rate of 1, and magic parameters below the tuned ones, which blow
    up. Each runs on the suite's cases, so the best of them is chosen on the test itself."""
    cases = plain(compose("compare", ["suite=subgrid"]), resolve=True)["cases"]
    forced, teacher = cases["forced"], CentralMRT(D3Q27, 1.0)
    fields = [
        Reference.of_flow(forced["flow"], None, seed, teacher, forced["refine"], "auto", CACHE)
        for seed in range(FIRST_SEED, FIRST_SEED + forced["fields"])
    ]
    long_runs = ClimateCase(fields, forced["metric"], "auto", CACHE)
    breakdown = DissipationCase(cases["re_1600"]["flow"], D3Q27, read_curve(CURVE), "auto", CACHE)
    for magic in (0.08, 0.14, 0.2):
        row: dict[str, float] = {"magic": magic}
        for case in (long_runs, breakdown):
            tau = case.flow.scales.tau
            rival = CentralMRT(D3Q27, tau, third_rate=1 / odd_tau(tau, magic))
            row[case.metric] = fmean(x[case.metric] for x in case.scores(Contender("", rival)))
        yield row


def tenfold(closures: Closures) -> Iterator[Row]:
    """Forced turbulence on 64^3 at ten times the Reynolds number, for 50 turnover times.

    `pile_up` is the largest `k^(5/3) E(k)` in the last third of the shells, over its mean in the
    inertial range. Above 1, energy has piled up.
    """
    flow = build_flow(_TENFOLD | {"seed": FIRST_SEED}, D3Q27)
    for name, closure in closures.items():
        run = rollout(flow, make_stepper(flow, closure.at_tau(flow.scales.tau)))
        row = {"operator": name, "steps": run.steps, "diverged": int(run.diverged)}
        if averages := TimeAverages.of(flow, run):
            spectrum, found = averages.spectrum.value, MEASURES.of(flow).accuracy(run)
            compensated = np.arange(len(spectrum)) ** (5 / 3) * spectrum
            last = compensated[math.ceil(_PILED_FROM * len(spectrum)) :]
            row["turnovers"] = (run.steps - averages.begin) / found["turnover_time"]
            row["taylor_reynolds"] = found["taylor_reynolds"]
            row["pile_up"] = last.max().item() / compensated[_INERTIAL].mean().item()
        yield row


def viscosity(closures: Closures) -> Iterator[Row]:
    """The relative error of the viscosity in a plane vortex of 64 cells, after its first steps."""
    size, speed, steps, k = 64, 0.02, 1000, 2 * math.pi / 64
    for tau in (0.5001, 0.5005, 0.503, 0.52):
        flow = _PlaneVortex(D3Q27, Scales(size, speed, tau), steps)
        for name, collision in {"central_mrt": CentralMRT(D3Q27, tau), **closures}.items():
            run = rollout(flow, make_stepper(flow, collision.at_tau(tau)))
            later = len(run.times) // 4
            slope = np.polyfit(run.times[later:], run.series["energy"][later:].log(), 1)[0]
            yield {"operator": name, "tau": tau, "error": -slope / (4 * k**2 * flow.scales.nu) - 1}


def step(closures: Closures) -> Iterator[Row]:
    """The time of a step over that of cumulants, with rates of 1 and with others, on one thread."""
    closure = next(iter(closures.values()))
    rivals = Cumulant(D3Q27, TAU), Cumulant(D3Q27, TAU, **dict.fromkeys(_RATES, 0.9))
    for size in (32, 64, 96):
        flow = vortex(size, D3Q27)
        with threads(1):
            own, untuned, tuned = mlups(flow, *(ours(flow, x) for x in (closure, *rivals)))
        yield {"grid": size, "mlups": own, "over_plain": untuned / own, "over_tuned": tuned / own}


class _PlaneVortex(Flow):
    """Taylor and Green's vortex in a box two cells deep."""

    name, dimensions = "plane_vortex", (3,)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scales.size, self.scales.size, 2

    def initial(self) -> Tensor:
        x, y, _ = (2 * math.pi / self.scales.size * positions(self.shape).double()).unbind(-1)
        u = torch.stack([x.sin() * y.cos(), -x.cos() * y.sin(), 0 * x], -1) * self.scales.speed
        pressure = self.scales.speed**2 / 4 * ((2 * x).cos() + (2 * y).cos())
        return self.populations(u, 1 + pressure[..., None] / CS2)

    def observe_velocity(self, u: Tensor) -> dict[str, float]:
        return {"energy": spectral.energy(u).item()}


if __name__ == "__main__":
    table = chosen_table([convergence, cautious, tenfold, viscosity, step], "OPERATOR ...")
    operators = [lbmlearn.load(path) for path in sys.argv[2:]]
    print_rows(table({f"seed {x.card.seed}": x for x in operators}))
