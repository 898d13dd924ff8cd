"""Training a closure on boxes and over a range of tau, and judging it there."""

import csv
import dataclasses
from pathlib import Path

import pytest
import torch
from torch.nn.utils import parameters_to_vector

import lbmlearn
from lbmlearn.analysis.closure.baselines import Baseline
from lbmlearn.analysis.closure.benchmark import ClosureBenchmark
from lbmlearn.data.extrapolated import Extrapolated
from lbmlearn.data.sources.base import SOURCES, Request
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Window, Windows
from lbmlearn.lbm import spectral
from lbmlearn.lbm.linear.stability import growth_at
from lbmlearn.training.objectives import Objective
from lbmlearn.training.optimizers.levenberg_marquardt import finite_differences
from support import NO_FLOWS, collision, compose, flow, make_operator, read_json

TERMS = ["xx = ux ux_xx", "xy = ux_y ux_x", "xyy = ux_yy"]
SMALL = (
    *(
        "experiment=stencil",
        "tau=0.506",
        "tau_range=[0.503,0.506]",
        "data.grid=24",
        "data.refine=2",
    ),
    *(
        f"data.train.{name}=null"
        for name in ("thin", "another", "carried", "thin_jet", "thick_jet")
    ),
    *(f"data.{part}.{name}=null" for part in ("validation", "test") for name in ("second", "box")),
    *("data.over_tau.box_1.size=24", "data.over_tau.box_1.refine=3", "data.stable_speed=null"),
    *(
        "data.over_tau.box_0=null",
        "data.perturbed_boxes=1",
        f"network.terms={TERMS}",
        "rollouts.linear=false",
        "logger=csv",
    ),
    *NO_FLOWS,
)


def closure(**options):
    options = {"terms": TERMS, "walls": True, "magic": 0.1, **options}
    design = {"tau": 0.51, "tau_range": (0.505, 0.55), "options": options}
    return make_operator("none", "none", "stencil", **design)


def box_runs(cache, *taus):
    boxes = (flow("box", tau, size=12, peak=2.0, steps=48, seed=n) for n, tau in enumerate(taus))
    references = (Reference(box, collision(), 3, "auto", cache) for box in boxes)
    return [Window(reference, 0, reference.last) for reference in references]


@torch.no_grad()
def penalties(operator, terms):
    parts = Objective(of_data=terms).penalties(operator, 0, "auto", 1)
    return torch.cat([part.residuals() for part in parts])


def test_one_nudge_for_all_taus_gives_the_jacobian_of_a_nudge_for_each(tmp_path):
    operator = closure(taus=[0.505, 0.52, 0.55])
    batch, terms = Windows(box_runs(tmp_path, 0.51, 0.55)), {"name": "ridge", "weight": 1e-3}
    problem = lbmlearn.TrajectoryModule(operator, objective=["velocity", terms]).least_squares(
        batch
    )
    with torch.no_grad():
        flat = parameters_to_vector(operator.parameters())
        ours, plain = problem.jacobian(flat), finite_differences(problem.residuals, flat)
    assert ((ours - plain).norm(dim=0) < 1e-3 * plain.norm(dim=0)).all()


@pytest.mark.parametrize(("weight", "stable"), [(0.0, True), (0.3, False)])
def test_the_loss_and_the_verdict_see_a_box_that_gains_energy(weight, stable, tmp_path):
    operator, (run,) = closure(), box_runs(tmp_path, 0.51)
    operator.network.weights.data[-1] = weight
    assert bool(penalties(operator, [{"name": "energy_rise", "boxes": 2}]).any()) != stable
    result = ClosureBenchmark([run.reference]).run(operator)
    assert (result.metrics["wall_energy_rise"] == 0) == stable
    assert ("unstable beside walls" in result.remark) != stable


@pytest.mark.parametrize(("strict_from", "weight"), [(None, 1), (1, 1), (0, 10)])
def test_the_penalty_on_growth_tries_slower_streams_too(strict_from, weight, tmp_path):
    runs = {"one": {"name": "decaying_turbulence", "steps": 16}}
    source = {"name": "mixture", "grid": 16, "refine": 2, "cache": tmp_path}
    source |= {"train": runs, "validation": runs, "test": runs}
    source |= {"stable_speed": 0.9, "stable_speeds": 3, "growth": 1.0, "strict_from": strict_from}
    operator = closure().at_tau(0.51)
    operator.card = operator.card.model_copy(update={"tau_range": (0.51, 0.55)})
    found = penalties(operator, SOURCES.build(source).load(Request(collision(tau=0.51))).terms)
    growths = [weight * growth_at(operator, speed, 0.51) for speed in (0.3, 0.6, 0.9)]
    assert found[:9].view(3, 3).amax(1).tolist() == pytest.approx(growths, rel=0.05)


def test_the_verdict_sees_an_instability_at_rest_that_vortices_hide(tmp_path):
    design = {"terms": ["xy = uy_xyy"], "walls": True, "magic": 0.02}
    operator = make_operator("none", "none", "stencil", tau=0.5015, options=design)
    benchmark = ClosureBenchmark([run.reference for run in box_runs(tmp_path, 0.5015)])
    assert "unstable" not in benchmark.run(operator).remark
    operator.network.weights.data[0] = 0.0015
    result = benchmark.run(operator)
    assert result.metrics["wall_energy_rise"] == 0
    assert "unstable beside walls" in result.remark


def test_a_rival_keeps_its_magic_parameter_as_tau_changes(tmp_path):
    rival = Baseline("central_mrt", box_runs(tmp_path, 0.51, 0.55), 12, Objective())
    for tau, name in ((0.502, "magic_low"), (0.51, "magic_low"), (0.55, "magic_high")):
        rate = rival.collision(tau).rates[1].item()
        assert (tau - 0.5) * (1 / rate - 0.5) == pytest.approx(rival.constants()[name])
    assert rival.constants()["magic_low"] != rival.constants()["magic_high"]


def test_the_limit_of_two_fine_runs_is_nearer_to_the_analytic_decay_than_either(tmp_path):
    vortex = flow("vortex_breakdown", 0.52, size=12, speed=0.01, steps=382)
    fine = Reference(vortex, collision("trt"), 2, "auto", tmp_path)
    exact = torch.tensor(-4 * vortex.scales.nu * (2 * torch.pi / 12) ** 2 * 382).exp()
    energies = (spectral.energy(x.trajectory.u) for x in (fine, Extrapolated.of(fine, 1.5)))
    plain, limit = (abs(energy[1] / energy[0] / exact - 1) for energy in energies)
    assert limit < plain / 3
    assert Extrapolated.of(fine, 1.5).key != fine.key != dataclasses.replace(fine, refine=3).key


def test_train_on_the_boxes_that_the_range_holds_and_compare_in_one(cli):
    trained = cli("train", "out=run", *SMALL, "recipe.epochs=2")
    assert trained.out.count("Running a reference: box") == 1
    assert read_json("run/metrics.json")["closure/wall_energy_rise"] == 0
    others = (f"cases.{name}=null" for name in compose("compare", "suite=walls")["cases"])
    case = "+cases.mine={flow:{name:box,size:24},tau:0.505,refine:3}"
    rivals = "rivals=[central_mrt]", "tuning=12"
    cli("compare", "suite=walls", "operator=run", "out=table", *others, case, *rivals)
    with Path("table/comparison.csv").open() as file:
        errors = {row["operator"]: float(row["velocity_error"]) for row in csv.DictReader(file)}
    assert errors["learned"] < 0.9 * errors["central_mrt"]
    assert list(read_json("table/constants.json")) == ["central_mrt between walls"]
    refusal = cli("compare", "suite=walls", "cases.box_cost.grids=[72]", status=2)
    assert "a whole multiple of 48" in refusal.err


def test_init_keeps_the_rates_of_weights_that_began_at_another_bulk_rate(cli):
    untrained = "train", *SMALL, "network.walls=false", "recipe.epochs=0"
    cli(*untrained, "out=first")
    unguarded = "experiment=stencil_unguarded", "network.guard=null", "network.clearance=0"
    cli(*untrained, *unguarded, "init=first", "out=second")
    first, second = (lbmlearn.load(run).network.rates for run in ("first", "second"))
    assert first.any()
    assert torch.equal(first, second)


def test_a_stored_mixture_is_resumed_without_the_runs_that_it_lacked(cli):
    one = "{name:decaying_turbulence,steps:16}"
    parts = [
        x
        for part in ("train", "validation", "test")
        for x in (f"~data.{part}", f"+data.{part}.one={one}")
    ]
    small = "data.grid=16", "data.refine=2", "data.stable_speed=null", f"network.terms={TERMS}"
    quiet = "rollouts.linear=false", "logger=csv", *NO_FLOWS
    cli("train", "experiment=stencil_periodic", *parts, *small, *quiet, "recipe.epochs=1", "out=a")
    assert "Running a reference" not in cli("train", "resume=a", "recipe.epochs=2", "out=b").out
