"""Flows that keep fluctuating: their averages, and the cases that compare solvers on them."""

import csv
import math

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from lbmlearn.analysis.averages import jackknife, mean_of, time_average
from lbmlearn.analysis.closure.forecast import correlations, lasting
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.solver import rollout
from support import NO_FLOWS, collision, flow, read_json

SMALL = ("flow=forced_turbulence", "flow.size=24", "flow.reynolds=800", "collision=central_mrt")
CHAOTIC = (
    "flow=kolmogorov",
    "flow.size=32",
    "flow.waves=2",
    "flow.speed=0.3",
    "flow.reynolds=3000",
)


def test_the_interval_of_a_time_average_holds_for_a_record_with_a_memory():
    noise = np.random.default_rng(0).normal(size=(2000, 400))
    mean, half = time_average(lfilter([1], [1, -0.9], noise, 0))
    assert 0.92 < (abs(mean) < half).mean() < 0.98


def test_the_jackknife_of_a_mean_is_the_samples():
    samples = np.array([1.0, 2, 6])
    assert jackknife(np.mean, samples) == pytest.approx(samples)
    assert mean_of(samples) == pytest.approx((3, 4.3027 * math.sqrt(7 / 3)), rel=1e-4)


def test_a_drifting_wave_is_lost_when_the_cosine_of_its_phase_says_so():
    times, x = np.linspace(0, 1, 101), 2 * math.pi * torch.arange(16.0).double() / 16
    drifting = (x[:, None] - torch.from_numpy(times)[:, None, None]).sin().expand(-1, -1, 16)
    u = torch.stack([0 * drifting, drifting], -1)
    curve = correlations(u, u[:1].expand_as(u)).numpy()
    assert lasting(times, curve[None]) == pytest.approx(math.acos(0.95), abs=1e-4)


def test_the_laminar_flow_balances_its_force_with_viscosity_and_drag():
    scales = {"size": 64, "reynolds": 4 * math.pi, "speed": 0.01, "steps": 8000}
    problem = flow("forced_turbulence", **scales, waves=1, drag=1.5)
    stepper = make_stepper(problem, collision(tau=problem.scales.tau))
    u = rollout(problem, stepper).velocity(problem) / 0.01
    assert u[..., 0].max().item() == pytest.approx(1 / (0.5 + 1.5), rel=2e-3)


def test_simulate_reports_averages_that_a_restart_leaves_as_they_are(cli, tmp_path):
    said = cli("simulate", *SMALL, "flow.steps=9000", "out=whole")
    assert "averaged from step" in said.out
    whole = read_json("whole/metrics.json")
    steps, energy = (np.array(whole["series"][key]) for key in ("step", "energy"))
    assert whole["energy_mean"] == pytest.approx(energy[steps >= whole["averaged_from"]].mean())
    assert sum(whole["spectrum"]["energy"]) == pytest.approx(whole["energy_mean"], rel=1e-3)
    assert 0 < whole["energy_ci95"] < 0.3 * whole["energy_mean"]
    assert all((tmp_path / f"whole/{name}.png").exists() for name in ("history", "spectrum"))

    assert "the spin-up lasts" in cli("simulate", *SMALL, "flow.steps=1001", "out=first").err
    cli("simulate", *SMALL, "flow.steps=9000", "start=first", "out=second")
    assert read_json("second/metrics.json")["spectrum"] == whole["spectrum"]


def test_a_closure_with_a_range_of_tau_runs_the_published_problem(cli):
    cli("simulate", "flow=forced_turbulence", "operator=stencil", "flow.steps=2", "out=run")
    assert read_json("run/metrics.json")["reynolds"] == pytest.approx(2 * math.pi * 1000)


def test_chaotic_kolmogorov_flow_is_not_told_to_settle(cli):
    said = cli("simulate", *CHAOTIC, "collision=central_mrt", "flow.steps=40000", "out=run")
    metrics = read_json("run/metrics.json")
    assert "not yet steady" not in said.err
    assert len(metrics["series"]["step"]) > 300
    assert {"mean_speed_mean", "mean_speed_ci95", "spectrum"} <= metrics.keys()
    assert "profile_error" not in metrics


def test_a_laminar_one_still_is(cli):
    said = cli("simulate", "flow=kolmogorov", "flow.waves=2", "flow.steps=700", "out=run")
    assert "not yet steady" in said.err


def test_a_collision_is_judged_by_its_spectrum_and_not_by_its_last_field():
    problem = flow("forced_turbulence", size=24, reynolds=800)
    tau = problem.scales.tau
    benchmark = FlowBenchmark(problem, collision("central_mrt", tau))
    alike, thick = (benchmark.run(collision("central_mrt", x)) for x in (tau + 1e-6, 4 * tau - 1.5))
    assert alike.metrics["field_error"] > 0.5
    assert (alike.passed, thick.passed) == (True, False)
    assert list(alike.curves["spectrum"]()) == ["wavenumber", "learned", "teacher"]


def test_the_forced_suite_ranks_a_finer_grid_above_a_coarse_one(cli, tmp_path):
    small = "{name:forced_turbulence,size:24,reynolds:800,settling:3,duration:%d}"
    data = ("flow.size=24", "flow.settling=3", "flow.duration=1", "data.refine=2", "data.fields=2")
    cli(
        *("train", "experiment=cnn_closure", "tau=0.503", "tau_range=[0.5025,0.504]", *data),
        *("data.validation_fields=1", "data.test_fields=1", "recipe.epochs=1", "recipe.windows=2"),
        *("recipe.unroll=8", "network.width=2", *NO_FLOWS, "logger=csv", "out=run"),
    )
    cli(
        *("compare", "suite=forced", "operator=run", "rivals=[central_mrt,spectral]", "tuning=4"),
        f"+cases.a={{flow:{small % 6},metric:correlation_time,fields:3,refine:3,grids:[48]}}",
        "+cases.a.on_grids={central_mrt:48}",
        f"+cases.b={{flow:{small % 10},metric:spectrum_error,fields:2,refine:2}}",
        *(f"cases.{name}=null" for name in ("forecast", "climate", "decaying", "wide_box")),
        "out=compared",
    )
    with (tmp_path / "compared/comparison.csv").open() as file:
        rows = {(row["case"], row["operator"]): row for row in csv.DictReader(file)}
    coarse, fine = (
        float(rows["a", f"central_mrt{x}"]["correlation_time"]) for x in ("", " on 48^2")
    )
    assert 0.5 < coarse < fine
    assert ("a", "spectral on 48^2") not in rows
    assert 0 < float(rows["b", "spectral"]["spectrum_error"]) < math.inf
    pictures = ("a_correlation", "a_cost", "a_vorticity", "b_spectrum")
    assert all((tmp_path / f"compared/{name}.png").exists() for name in pictures)
