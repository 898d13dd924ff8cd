"""The subgrid network and its rivals with an eddy viscosity, and forced turbulence in 3D."""

import math

import pytest
import torch

import lbmlearn
from lbmlearn.analysis.laws import law_metrics
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.incompressible import Spectral, SpectralStepper
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
from lbmlearn.lbm.linear.stability import stable_speed
from support import collision, flow, read_json


def subgrid(lattice=D3Q27, tau=0.51):
    operator = lbmlearn.make_operator(
        network="subgrid", lattice=lattice.name, symmetry="none", conservation="none", tau=tau
    )
    for weight in operator.parameters():
        weight.data.normal_(0, 0.3, generator=torch.Generator().manual_seed(weight.numel()))
    return operator


def rough(lattice, size):
    noise = torch.randn(50, lattice.q, generator=torch.Generator().manual_seed(0)).double()
    return lattice.w * (1 + size * noise)


@pytest.mark.parametrize("lattice", [D2Q9, D3Q19, D3Q27], ids=lambda x: x.name)
def test_it_keeps_the_laws_for_any_weights(lattice):
    operator, f = subgrid(lattice), rough(lattice, 0.02)
    assert (operator(f) - operator.base()(f)).abs().max() > 1e-4
    assert max(x for law, x in law_metrics(operator, f).items() if law < "P4") < 1e-13


def test_its_correction_vanishes_faster_than_the_moments_do():
    def share(size):
        operator, f = subgrid(), rough(D3Q27, size)
        return (operator(f) - operator.base()(f)).norm() / (f - D3Q27.w).norm()

    assert share(1e-5) < share(1e-4) / 50


def test_it_is_as_stable_in_a_stream_as_central_moments():
    operator = subgrid(D2Q9, 0.5001)
    assert stable_speed(operator) == stable_speed(operator.base()) > 0.1


@pytest.mark.parametrize("name", ["central_mrt_smagorinsky", "cumulant_smagorinsky"])
def test_a_shear_wave_loses_energy_as_smagorinskys_viscosity_says(name):
    """With u = U sin(k y), the mean of |S|^3 over that of |S|^2 is 8 U k / (3 pi)."""
    size, speed, constant, tau = 48, 0.05, 0.5, 0.505
    problem, k = flow("decaying_turbulence", tau, size=size, speed=speed), 2 * math.pi / size
    u = torch.zeros(size, size, 2).double()
    u[..., 0] = speed * (k * torch.arange(size)).sin()
    stepper = make_stepper(problem, collision(name, tau, constant=constant), "torch")
    first = stepper.advance(problem.populations(u), 300)[0]
    early, late = (
        spectral.energy(D2Q9.velocity(f)) for f in (first, stepper.advance(first, 200)[0])
    )
    amplitude = 2 * (early * late).item() ** 0.25
    expected = (tau - 0.5) / 3 + constant**2 * 8 * amplitude * k / (3 * math.pi)
    assert math.log(early / late) / (2 * k**2 * 200) == pytest.approx(expected, rel=0.02)


def test_the_power_of_the_force_is_what_a_resolved_flow_gains_and_dissipates():
    problem = flow("forced_turbulence", lattice=D3Q27, size=16, reynolds=30, speed=0.02)
    stepper = SpectralStepper(problem, Spectral(D3Q27, problem.scales.tau), "float64")
    stepper.load(problem.initial_field())
    before, now, after = (
        stepper.run(steps) and problem.observe_velocity(stepper.velocity()) for steps in (200, 1, 1)
    )
    budget = (after["energy"] - before["energy"]) / 2 + 2 * problem.scales.nu * now["enstrophy"]
    assert now["dissipation"] == pytest.approx(budget, rel=2e-3)


def test_simulate_reports_the_scales_of_isotropic_turbulence(cli, tmp_path):
    settings = ("flow=forced_turbulence", "flow.size=20", "flow.reynolds=400", "flow.duration=25")
    cli("simulate", *settings, "lattice=d3q27", "collision=central_mrt_smagorinsky", "out=run")
    found = read_json("run/metrics.json")
    # Sreenivasan's constant, dissipation * L / u^3, is near 0.5, and rises at low Reynolds numbers.
    variance = 2 * found["energy_mean"] / 3
    assert 0.35 < found["dissipation_mean"] * found["turnover_time"] / variance < 0.9
    assert 30 < found["taylor_reynolds"] < 80
    assert -0.6 < found["skewness_mean"] < -0.1
    assert (tmp_path / "run/increments.png").exists()
