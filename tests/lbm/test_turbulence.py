"""The spectral tools and the periodic flows, against closed forms."""

import math

import pytest
import torch

from lbmlearn.analysis.rollouts import field_error
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from lbmlearn.lbm.moments.comoving import ComovingMoments
from support import collision, flow


def wave(size, k):
    x = 2 * math.pi * torch.arange(size, dtype=torch.float64)[:, None].expand(size, size) / size
    return torch.stack([0 * x, (k * x).sin()], -1)


def test_a_wave_has_its_vorticity_and_one_shell_of_energy():
    u, k = wave(32, 3), 2 * math.pi * 3 / 32
    assert torch.allclose(spectral.vorticity(u)[:, 0], k * (k * torch.arange(32).double()).cos())
    assert spectral.spectrum(u).tolist() == pytest.approx([0, 0, 0, 0.25] + [0] * 12)


def test_the_filter_keeps_long_waves_and_drops_short_ones():
    assert torch.allclose(spectral.resample(wave(64, 3) + wave(64, 11), 16), wave(16, 3))


def test_the_balanced_density_is_taylor_and_greens():
    f = flow("taylor_green", size=16, speed=0.05).initial()
    rho = spectral.balanced_density(D2Q9.velocity(f))
    assert (rho[..., 0] - f.sum(-1)).abs().max() < 1e-15


def test_turbulence_is_seeded_solenoidal_and_has_the_stated_spectrum():
    u, same, other = (
        D2Q9.velocity(flow("decaying_turbulence", seed=seed).initial()) for seed in (0, 0, 1)
    )
    assert torch.equal(u, same)
    assert (u - other).norm() > u.norm()
    assert spectral.gradient(u).diagonal(0, -2, -1).sum(-1).abs().max() < 1e-15
    assert u.norm(dim=-1).max() == pytest.approx(0.078125, rel=0.02)
    k = torch.arange(2, 9).double()
    ratio = spectral.spectrum(u)[2:9] / (k**4 * (-2 * (k / 4) ** 2).exp())
    assert ratio.max() / ratio.min() < 2  # the shells of a square grid hold uneven counts


@pytest.mark.parametrize("name", ["decaying_turbulence", "shear_layer", "jet"])
def test_a_refined_flow_is_the_same_flow(name):
    coarse = flow(name, size=64, reynolds=100, steps=100)
    ends = []
    for problem in (coarse, coarse.refined(2)):
        stepper = make_stepper(problem, collision(tau=problem.scales.tau))
        ends.append(spectral.resample(stepper.advance(problem.initial(), problem.steps)[0], 64))
    assert field_error(coarse, *ends) < 0.03 < field_error(coarse, coarse.initial(), ends[1])


def test_the_maxwellian_of_a_moving_fluid_has_no_central_moments():
    """On D2Q9 it is a product of one-dimensional ones."""
    u = torch.tensor([0.15, -0.08], dtype=torch.float64)
    along = torch.where(D2Q9.c == 0, 2 / 3 - u**2, (1 / 3 + u**2 + D2Q9.c * u) / 2)
    assert ComovingMoments(D2Q9).split(along.prod(-1))[0].abs().max() < 1e-15


def test_resampling_to_a_finer_grid_keeps_every_wave():
    assert torch.allclose(spectral.resample(wave(16, 3), 40), wave(40, 3))


def test_rough_turbulence_in_3d_is_solenoidal_has_its_slope_and_rides_its_stream():
    options = {"size": 32, "speed": 0.05, "peak": 1, "slope": 2, "stream": [0.2, 0, -0.4]}
    u = D3Q27.velocity(flow("decaying_turbulence", lattice=D3Q27, **options).initial())
    assert spectral.gradient(u).diagonal(0, -2, -1).sum(-1).abs().max() < 1e-15
    assert u.mean((0, 1, 2)).tolist() == pytest.approx([0.01, 0, -0.02], abs=1e-15)
    energy = spectral.spectrum(u)
    assert (energy[7] / energy[14]).log2() == pytest.approx(2, abs=0.4)


def test_the_3d_taylor_green_vortex_starts_with_its_known_energy_and_enstrophy():
    u = flow("taylor_green", lattice=D3Q27, size=8, speed=0.1).analytic_velocity(0) / 0.1
    assert spectral.energy(u) == pytest.approx(1 / 8)
    assert spectral.enstrophy(u) == pytest.approx(3 / 8 * (2 * math.pi / 8) ** 2)
