"""Single precision against double, and against the analytic decay."""

import math

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from support import collision, flow, make_operator, odd_box


def velocities(problem, collide, steps, engine="compiled"):
    """In float64 and in float32."""
    for dtype in ("float64", "float32"):
        stepper = make_stepper(problem, collide, engine, dtype=dtype)
        f, done = stepper.advance(problem.initial(), steps)
        assert done == steps
        yield problem.lattice.velocity(f)


@pytest.mark.parametrize("name", [*COLLISIONS.names(), "bgk_any_tau", "closure", "stencil"])
def test_the_energy_of_a_vortex_after_a_thousand_steps(name):
    if name in COLLISIONS.names():
        collide = collision(name, 0.6)
    else:
        collide = lbmlearn.load(name, 0.6 if name == "bgk_any_tau" else None)
    double, single = map(spectral.energy, velocities(flow("taylor_green"), collide, 1000))
    assert 0 < abs(single / double - 1) < 2e-5


@pytest.mark.parametrize("name", FLOWS.names())
def test_every_flow_with_its_walls_and_forces(name, tmp_path):
    options = {"size": 5 if name == "cylinder" else 17}
    if name == "obstacle":
        options = {"mask": tmp_path / "mask.npy"}
        np.save(options["mask"], np.pad(np.ones((4, 4), bool), ((6, 20), (5, 5))))
    double, single = velocities(flow(name, 0.6, speed=0.03, **options), collision(tau=0.6), 101)
    assert 0 < (single - double).norm() < 1e-5 * double.norm()


@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_a_network_with_a_softmax_head_and_a_guard(engine):
    operator = make_operator(output_scale=1e-4, positive=True)
    double, single = velocities(flow("cavity", size=7), operator, 11, engine)
    assert 0 < (single - double).norm() < 1e-5 * double.norm()


def test_a_slow_vortex_keeps_the_digits_that_plain_float32_would_lose():
    vortex = flow("taylor_green", 0.6, D3Q27, size=12, speed=1e-9)
    double, single = velocities(vortex, collision("cumulant", 0.6, D3Q27), 20)
    assert (single - double).norm() < 1e-5 * double.norm()
    decay = single.norm() / vortex.analytic_velocity(0).norm()
    assert decay == pytest.approx(math.exp(-20 * vortex.decay_rate), rel=0.15)


@pytest.mark.parametrize("name", ["bgk", "kbc", "smagorinsky", "cumulant", "stencil"])
def test_a_fluid_at_rest_in_a_box_stays_at_rest(name):
    channel = flow("channel", size=9)
    channel.force = None
    collide = lbmlearn.load(name) if name == "stencil" else collision(name, 0.51)
    stepper = make_stepper(channel, collide, dtype="float32")
    assert stepper.advance(channel.initial(), 101)[0].equal(channel.initial())


@pytest.mark.parametrize("tau", [0.51, 0.6, 0.77])
def test_rounded_weights_do_not_drive_a_stream(tau):
    """A gain of half a unit in the last place would add 3e-5 in these steps."""
    vortex = flow("taylor_green", tau, size=32)
    u = vortex.analytic_velocity(0) + 0.001
    rho = torch.ones_like(u[..., :1])
    stepper = make_stepper(vortex, collision("bgk", tau), dtype="float32")
    f = stepper.advance(D2Q9.equilibrium(rho, u), 1000)[0]
    assert D2Q9.moments(f)[1].mean() == pytest.approx(0.001, rel=1.5e-5)


def test_a_blow_up_stops_at_the_same_step():
    box, start = odd_box((5, 7))
    steppers = (
        make_stepper(box, lambda f: f + 0.04 * D2Q9.w * D2Q9.c[:, 0], engine, dtype="float32")
        for engine in ("compiled", "torch")
    )
    (ours, done), (expected, survived) = (stepper.advance(start, 100) for stepper in steppers)
    assert done == survived < 100
    assert torch.allclose(ours, expected, 0, 1e-6)
