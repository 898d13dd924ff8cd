"""Training through the solver, and the operator that it gives."""

import math

import pytest

import lbmlearn
from lbmlearn.analysis.closure.benchmark import score
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.data.trajectories import Reference
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.linear.stability import stable_speed
from lbmlearn.lbm.solver import rollout
from support import NO_FLOWS, collision, compose, flow, make_operator, read_json, record

SMALL = (
    *("experiment=closure", "tau=0.504", "data.grid=32", "data.refine=2", "data.fields=2"),
    *("data.test_fields=1", "data.validation_fields=1", "recipe.windows=4", "recipe.unroll=60"),
    *("recipe.epochs=2", "tau_range=[0.503,0.51]", "logger=csv", *NO_FLOWS),
)


@pytest.fixture(params=["pretrained", "wild"])
def closure(request):
    if request.param == "pretrained":
        return lbmlearn.load("closure", tau=0.5015)
    operator = make_operator("none", "none", "relaxation", tau=0.5015)
    operator.network.output.weight.data *= 10
    return operator.requires_grad_(False)


def test_train_and_evaluate(cli):
    assert "Running a reference" in cli("train", "out=run", *SMALL).out
    assert "Running a reference" not in cli("evaluate", "operator=run", "out=test", *NO_FLOWS).out
    error = read_json("run/metrics.json")["test/velocity_error"]
    assert read_json("test/metrics.json")["test/velocity_error"] == error
    cli("train", "out=untrained", *SMALL, "recipe.lr=1e-12")
    assert error < 0.95 * read_json("untrained/metrics.json")["test/velocity_error"]


@pytest.mark.parametrize("speed", [0.01, 0.05])
def test_a_resolved_vortex_keeps_its_viscosity(closure, speed):
    vortex = flow("taylor_green", 0.5015, size=64, speed=speed, steps=2000)
    run = rollout(vortex, make_stepper(vortex, closure))
    assert vortex.summarise(run.times, run.series)["viscosity"] == pytest.approx(5e-4, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_of_the_experiment_keep_any_weights_stable(seed):
    options = {"bounds": compose("train", "experiment=closure")["network"]["bounds"]}
    operator = make_operator("none", "none", "relaxation", seed=seed, tau=0.50075, options=options)
    operator.network.output.weight.data *= 1000  # every rate then sits at one of its bounds
    assert stable_speed(operator) >= 0.09


def test_a_slow_vortex_is_judged_by_its_viscosity_and_not_by_its_start():
    benchmark = FlowBenchmark(flow("taylor_green", 0.5015), collision(tau=0.5015))
    result = benchmark.run(collision("regularized", 0.5015))
    assert result.passed
    assert not benchmark.run(collision(tau=0.5017)).passed
    assert benchmark.run(lbmlearn.load("closure")).passed


@pytest.mark.parametrize("name", ["closure", "stencil"])
def test_a_pretrained_closure_is_second_order(name):
    operator, errors = lbmlearn.load(name, tau=0.505), []
    for size in (16, 32, 64):
        vortex = flow("taylor_green", 0.505, size=size, speed=0.08 / size, steps=2 * size**2)
        f, _ = make_stepper(vortex, operator).advance(vortex.initial(), vortex.steps)
        exact = vortex.analytic_velocity(vortex.steps)
        errors.append((D2Q9.velocity(f) - exact).norm() / exact.norm())
    assert [math.log2(errors[i] / errors[i + 1]) for i in (0, 1)] == pytest.approx([2, 2], abs=0.2)


def test_the_pretrained_closure_survives_a_shear_layer_that_bgk_does_not():
    layer = flow("shear_layer", steps=8000)
    assert record(layer, collision()).diverged
    energy = spectral.energy(record(layer, lbmlearn.load("closure")).u)
    assert (energy.diff() < 0).all()


def test_the_pretrained_closure_beats_bgk_on_a_new_field(tmp_path):
    turbulence = flow("decaying_turbulence", seed=5000, steps=400)
    reference = Reference(turbulence, collision(), 3, "auto", tmp_path)
    ours, theirs = (
        score(reference, reference.follow(c)) for c in (lbmlearn.load("closure"), collision())
    )
    assert ours["velocity_error"] < 0.8 * theirs["velocity_error"]
    assert score(reference, reference.trajectory)["correlation_time"] == 400
