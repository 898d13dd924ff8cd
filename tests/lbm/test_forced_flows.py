"""Flows that a force or an oscillating wall drives, against solutions derived here another way."""

import math

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.analysis.flows import MEASURES
from lbmlearn.analysis.simulation.recording import fields
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
from lbmlearn.lbm.solver import rollout
from support import collision, flow

TAU = 0.8
NU = 0.1


def run(problem, name="bgk"):
    if name == "learned":
        collide = lbmlearn.load("bgk_any_tau", tau=problem.scales.tau)
    else:
        collide = collision(name, problem.scales.tau, problem.lattice)
    return rollout(problem, make_stepper(problem, collide))


def velocity(problem, result):
    return fields(problem, result)["u"]


def poiseuille(y, time, period):
    return 4 * y * (1 - y)


def womersley(y, time, period):
    """A sum of the channel's sine modes, each a damped mode under the force 8 cos(omega t)."""
    n, omega = np.arange(1, 4000, 2)[:, None], 2 * math.pi / period
    modes = 32 / (n * math.pi) * np.sin(n * math.pi * y) / ((n * math.pi) ** 2 + 1j * omega)
    return (modes.sum(0) * np.exp(1j * omega * time)).real


def kolmogorov(y, time, period):
    return np.sin(2 * math.pi * y)


def errors(name, exact, period, teacher, lattice, sizes):
    """Times are in units of `size^2 / nu`, and the Reynolds number is held."""
    for size in sizes:
        unit = size**2 / NU
        timing = {"period": period * unit, "steps": round(1.3 * unit)} if period else {}
        problem = flow(name, TAU, lattice, size=size, speed=0.1 / size, **timing)
        result = run(problem, teacher)
        u = velocity(problem, result) / problem.scales.speed
        wanted = exact((np.arange(size) + 0.5) / size, result.steps / unit, period)
        assert np.abs(u[..., 1:]).max() < 1e-5
        if not period:
            reported = MEASURES.of(problem).accuracy(result)["profile_error"]
            assert reported == pytest.approx(np.abs(u[0, ..., 0].T - wanted).max(), rel=0.1)
        shown = problem.analytic_profile(result.steps) / problem.scales.speed
        assert shown.numpy() == pytest.approx(wanted, abs=1e-7)
        yield np.sqrt(np.mean((np.moveaxis(u[..., 0], 1, -1) - wanted) ** 2) / np.mean(wanted**2))


@pytest.mark.parametrize(
    ("teacher", "lattice"),
    [("bgk", D2Q9), ("learned", D2Q9), ("bgk", D3Q19)],
    ids=["bgk", "learned", "d3q19"],
)
@pytest.mark.parametrize(
    ("name", "exact", "period"),
    [("channel", poiseuille, None), ("channel", womersley, 0.25), ("kolmogorov", kolmogorov, None)],
)
def test_the_profile_is_second_order(name, exact, period, teacher, lattice):
    sizes = (12, 24) if lattice.d == 2 else (8, 16)
    coarse, fine = errors(name, exact, period, teacher, lattice, sizes)
    assert fine < 0.03
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.15)


def test_the_velocity_holds_half_the_force():
    """At this tau halfway bounce-back is exact for a parabola, so any shift would show."""
    channel = flow("channel", 0.5 + math.sqrt(3) / 4, size=6, speed=0.01, tolerance=1e-12)
    assert velocity(channel, run(channel))[0, :, 0] == pytest.approx(
        0.01 * poiseuille((np.arange(6) + 0.5) / 6, 0, None), rel=1e-9
    )
    assert channel.observe(channel.measured(channel.initial(), 0))["bulk_velocity"] < 1e-17


def test_several_waves_break_up_and_one_does_not():
    for waves, broken in ((1, False), (3, True)):
        box = flow("kolmogorov", size=24, reynolds=240, speed=0.05, waves=waves, steps=6000)
        assert (np.abs(velocity(box, run(box))[..., 1]).max() > 0.005) == broken


@pytest.mark.parametrize(("part", "lid"), [(1 / 6, 0.5), (1 / 2, -1)])
def test_a_slow_lid_drives_the_steady_flow_of_its_present_speed(part, lid):
    steady = flow("cavity", TAU, size=8, speed=1e-4)
    slow = flow("cavity", TAU, size=8, speed=1e-4, period=12_000, steps=round(12_000 * part))
    ours, settled = (velocity(cavity, run(cavity)) for cavity in (slow, steady))
    assert np.abs(ours - lid * settled).max() < 0.01 * np.abs(settled).max()


@pytest.mark.parametrize("lattice", [D3Q19, D3Q27], ids=lambda lattice: lattice.name)
def test_the_cube_keeps_its_mass_and_its_mirror_plane(lattice):
    cube, square = (flow("cavity", TAU, grid, size=10, speed=0.02) for grid in (lattice, D2Q9))
    result = run(cube)
    u = torch.from_numpy(velocity(cube, result))
    assert result.converged
    assert result.f.sum().item() == pytest.approx(1000, abs=1e-9)
    assert torch.allclose(u, u.flip(2) * torch.tensor([1, 1, -1]), atol=1e-14)
    # In creeping flow the end walls barely reach the middle.
    slowed = np.subtract(cube.centrelines(result.f), square.centrelines(run(square).f))
    assert 0.005 < np.abs(slowed).max() < 0.05
    assert MEASURES.of(cube).accuracy(result) == {}
