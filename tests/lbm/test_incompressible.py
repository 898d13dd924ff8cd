"""The spectral solver, on exact solutions and against other codes."""

import math
from functools import cached_property

import numpy as np
import pytest
import torch

from lbmlearn.data.trajectories import Reference, Stretch
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows.decaying_turbulence import DecayingTurbulence
from lbmlearn.lbm.incompressible import Spectral, SpectralStepper
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from lbmlearn.lbm.scales import Scales
from lbmlearn.lbm.solver import rollout
from navier_stokes import solve
from snapshots import H, wave
from support import collision, flow


def advanced(problem, u, steps):
    stepper = SpectralStepper(problem, Spectral(problem.lattice, problem.scales.tau), "float64")
    stepper.load_velocity(u)
    assert stepper.run(steps) == steps
    return stepper.velocity()


def test_vortices_in_a_stream_decay_and_drift_as_they_must():
    step = 0.005
    problem = flow("decaying_turbulence", 0.5 + 3 * 2e-3 * step / H**2, size=64, speed=0.05)
    u = advanced(problem, torch.from_numpy(wave(0)) * step / H, 800) * H / step
    assert np.abs(u.numpy() - wave(4)).max() < 1e-6


def test_a_beltrami_flow_keeps_its_shape_in_three_dimensions():
    problem = flow("decaying_turbulence", 0.53, D3Q27, size=12, speed=0.05)
    x, y, z = (2 * math.pi / 12 * spectral.wavenumbers(12, 3)).unbind(-1)
    u = 0.03 * torch.stack([z.sin() + y.cos(), x.sin() + z.cos(), y.sin() + x.cos()], -1)
    decay = math.exp(-0.01 * (2 * math.pi / 12) ** 2 * 200)
    torch.testing.assert_close(advanced(problem, u, 200), decay * u, atol=1e-12, rtol=0)


def test_an_oscillating_force_gives_the_analytic_profile():
    problem = flow("kolmogorov", 0.8, size=16, speed=0.02, period=200)
    run = rollout(problem, make_stepper(problem, Spectral(D2Q9, 0.8)))
    error = problem.profile_of(run.velocity(problem)) - problem.analytic_profile(run.steps)
    assert error.abs().max() < 1e-4 * problem.amplitude().abs().max()


@pytest.mark.parametrize(("lattice", "size"), [(D2Q9, 64), (D3Q27, 32)])
def test_turbulence_is_that_of_another_spectral_code(lattice, size):
    problem = flow("decaying_turbulence", 0.56, lattice, size=size, speed=0.08, peak=1.5)
    u = lattice.velocity(problem.initial())
    theirs = solve(u.numpy(), problem.scales.nu, 1, 100, 2, substeps=25)[-1]
    change = np.linalg.norm(theirs - u.numpy())
    assert np.linalg.norm(advanced(problem, u, 100).numpy() - theirs) < 1e-4 * change


def test_the_lattice_converges_to_it_at_second_order_with_a_force_and_a_drag():
    def error(factor):
        scales = {"size": 32 * factor, "speed": 0.02 / factor, "reynolds": 100}
        problem = flow("forced_turbulence", **scales, waves=2, drag=0.5, steps=256 * factor**2)
        ours, theirs = (
            rollout(problem, make_stepper(problem, x)).velocity(problem)
            for x in (collision(tau=problem.scales.tau), Spectral(D2Q9, problem.scales.tau))
        )
        return (spectral.solenoidal(ours - theirs).norm() / theirs.norm()).item()

    assert error(1) / error(2) == pytest.approx(4, rel=0.15)


class Rotating(DecayingTurbulence):
    """A Coriolis force, under which a uniform stream turns once in 400 steps."""

    @cached_property
    def feedback(self):
        return lambda u: 2 * math.pi / 400 * torch.stack([u[..., 1], -u[..., 0]], -1)

    def pattern(self, size):
        return torch.tensor([1.0, 0]).double().expand(size, size, 2)


@pytest.mark.parametrize("engine", ["torch", "compiled", "spectral"])
@pytest.mark.parametrize("factor", [1, 2])
def test_any_force_may_depend_on_the_velocity(engine, factor):
    problem = Rotating(D2Q9, Scales(8, 0.05, 0.8), 100).refined(factor)
    scheme = Spectral(D2Q9, 0.8) if engine == "spectral" else collision()
    u = rollout(problem, make_stepper(problem, scheme, engine)).velocity(problem)
    assert (u - torch.tensor([0, -0.05])).abs().max() < 2e-5


def test_it_refuses_walls():
    with pytest.raises(InputError, match="needs a periodic square or cube, not cavity"):
        Reference.of_flow(
            {"name": "cavity"}, 0.6, 0, collision(), 2, "auto", None, None, "spectral"
        )


def test_its_references_start_every_grid_on_the_same_field(tmp_path):
    spec = {"name": "forced_turbulence", "size": 24, "reynolds": 300, "settling": 2, "duration": 1}
    reference = Reference.of_flow(spec, None, 3, collision(), 2, "auto", tmp_path)
    assert (reference.solver, reference.begin) == ("spectral", reference.flow.spin_up)
    for part in (reference, Stretch.of(reference, 4, 10)):
        errors = part.follow(Spectral(D2Q9, 1), 3).errors(part.trajectory)
        assert errors.max() < 1e-3 < part.error(collision())
