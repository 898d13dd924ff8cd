import math

import pytest
import torch

from lbmlearn.analysis.reference import marchi_error
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.lattice import D2Q9, D3Q19
from lbmlearn.lbm.solver import TorchStepper, rollout, step
from support import collision, flow


def run_bgk(problem, engine="auto"):
    bgk = collision("bgk", problem.scales.tau, problem.lattice)
    return rollout(problem, make_stepper(problem, bgk, engine))


@pytest.mark.parametrize(("lattice", "engine"), [(D2Q9, "torch"), (D3Q19, "compiled")], ids=str)
def test_taylor_green_is_second_order(lattice, engine):
    errors = []
    for size in (16, 32, 64) if lattice.d == 2 else (12, 24, 48):
        speed = (0.3 if lattice.d == 2 else 1e-5) / size
        vortex = flow("taylor_green", 0.8, lattice, size=size, speed=speed, steps=size**2 // 16)
        exact = vortex.analytic_velocity(vortex.steps)
        errors.append((lattice.velocity(run_bgk(vortex, engine).f) - exact).norm() / exact.norm())
    assert [math.log2(errors[i] / errors[i + 1]) for i in (0, 1)] == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize(("reynolds", "size", "limit"), [(10, 64, 5e-4), (100, 128, 2.5e-3)])
def test_cavity_matches_marchi_and_keeps_its_mass(reynolds, size, limit):
    cavity = flow("cavity", 1.0, size=size, reynolds=reynolds, tolerance=1e-5)
    run = run_bgk(cavity)
    assert run.converged
    assert marchi_error(cavity, run.velocity(cavity)) < limit
    assert abs(run.f.sum().item() / size**2 - 1) < 1e-16 * run.steps


def test_the_cavity_stops_at_its_step_limit():
    run = run_bgk(flow("cavity", size=16, steps=25))
    assert (run.steps, run.converged, run.diverged) == (25, False, False)


def test_cylinder_drag_matches_schafer_and_turek():
    channel = flow("cylinder", size=10, reynolds=20, speed=0.04, steps=12_000)
    run = run_bgk(channel)
    summary = channel.summarise(run.times, run.series)
    assert summary["drag"] == pytest.approx(5.5795, rel=0.05)
    assert "strouhal" not in summary


def test_the_strouhal_number_of_a_known_signal():
    channel, times = flow("cylinder", size=10, speed=0.05), torch.arange(0, 20_000, 20)
    lift = torch.sin(2 * math.pi * times.double() * 0.3 * 0.05 / 10)
    summary = channel.summarise(times, {"drag": lift * 0, "lift": lift})
    assert summary["strouhal"] == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize("signal", [lambda t: t.sin() * (-t / 50).exp(), lambda t: (t * t).sin()])
def test_a_dying_or_irregular_swing_has_no_strouhal_number(signal):
    times = torch.arange(900)
    lift = signal(times / 10.0)
    assert "strouhal" not in flow("cylinder").summarise(times, {"drag": lift, "lift": lift})


def test_the_solver_is_differentiable():
    cavity, bgk = flow("cavity", 0.8, size=4), collision()

    def two_steps(f):
        return step(cavity, bgk, step(cavity, bgk, f))

    assert torch.autograd.gradcheck(two_steps, cavity.initial().requires_grad_(), fast_mode=True)


@pytest.mark.parametrize(
    ("gain", "steps"),
    [(-0.3 * D2Q9.w, 3), (0.3 * D2Q9.w * D2Q9.c[:, 0], 5), (math.nan, 0)],
    ids=["density", "speed", "nan"],
)
def test_a_blow_up_keeps_the_last_physical_state(gain, steps):
    """Each step takes 0.3 of the density, or adds 0.1 to a speed whose limit is 0.577."""
    vortex, rest = flow("taylor_green", size=4), D2Q9.w.expand(4, 4, 9)
    run = rollout(vortex, TorchStepper(vortex, lambda f: f + gain), rest)
    assert (run.diverged, run.steps, run.times[-1]) == (True, steps, steps)
    assert torch.allclose(run.f, rest + steps * gain if steps else rest)


@pytest.mark.parametrize("unknown", ["size", "reynolds", "speed", "tau"])
def test_three_scales_give_the_fourth(unknown):
    known = {"size": 48, "reynolds": 24, "speed": 0.05, "tau": 0.8}
    scales = flow("cavity", **known | {unknown: None}).scales
    assert getattr(scales, unknown) == pytest.approx(known[unknown])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 48, "reynolds": 24, "speed": 0.05, "tau": 1.0}, r"need tau=0\.8, but tau is 1"),
        ({"size": 16, "reynolds": 1000, "tau": 1.0}, "supersonic"),
        ({"size": 10**6}, "flow.size=1000000 needs about .* GB"),
        ({"period": 0}, "flow.period=0: should be greater"),
    ],
)
def test_impossible_flows_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        flow("cavity", **options)
