"""Ghost velocities, calculus beside walls, and the flows in a no-slip box."""

import math
from functools import cached_property

import pytest
import torch

from lbmlearn.analysis.simulation.resolution import cells_per_wave
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import block, spectral
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.domain import BoundedDomain
from lbmlearn.lbm.flows.walled import WalledFlow
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from lbmlearn.lbm.scales import Scales
from support import collision, flow


def centres(shape, halo=0):
    return positions([n + 2 * halo for n in shape]).double() + 0.5 - halo


@pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda lattice: lattice.name)
def test_ghosts_continue_a_field_that_is_odd_about_every_wall(lattice):
    box = flow("box", lattice=lattice, size=6)
    inside, padded = (
        (math.pi / 6 * centres(box.shape, halo)).sin().prod(-1, keepdim=True) * lattice.c[-1]
        for halo in (0, 1)
    )
    assert torch.allclose(block.with_halo(inside, box.ghosts), padded, 0, 1e-15)


@pytest.mark.parametrize("period", [None, 40])
def test_ghosts_continue_a_shear_into_a_moving_lid(period):
    cavity, drive = flow("cavity", size=6, speed=0.06, period=period), 0.3 if period else 1
    inside, padded = (
        drive * 0.01 * centres(cavity.shape, halo)[..., 1:] * D2Q9.c[1] for halo in (0, 1)
    )
    assert torch.allclose(
        block.with_halo(inside, cavity.ghosts, drive)[1:-1], padded[1:-1], 0, 1e-16
    )


def test_ghosts_wrap_around_a_periodic_axis():
    channel = flow("channel", size=6)
    inside, padded = (
        (2 * math.pi / 6 * x[..., :1] + 1).cos() * (math.pi / 6 * x[..., 1:]).sin() * D2Q9.c[-1]
        for x in (centres(channel.shape, halo) for halo in (0, 1))
    )
    assert torch.allclose(block.with_halo(inside, channel.ghosts), padded, 0, 1e-15)


def test_ghosts_mirror_a_body_and_an_inlet_and_copy_at_an_outlet():
    tunnel = flow("cylinder", size=6)
    u = torch.rand(*tunnel.shape, 2, generator=torch.Generator().manual_seed(0)).double()
    padded = block.with_halo(u, tunnel.ghosts)[:, 1:-1]
    inflow = D2Q9.moments(tunnel.initial())[1][0]
    assert torch.allclose((padded[0] + u[0]) / 2, inflow, 0, 1e-15)
    assert padded[-1].equal(u[-1])
    nose = int((~tunnel.fluid[:, 12]).nonzero()[0])
    assert padded[1 + nose, 12].equal(-u[nose - 1, 12])


def test_the_pressure_between_walls_is_taylor_and_greens():
    """That flow slips along the walls, which costs the cells beside them some accuracy."""
    x, y = (math.pi / 48 * centres((48, 48))).unbind(-1)
    u = 0.05 * torch.stack([x.sin() * y.cos(), -x.cos() * y.sin()], -1)
    exact = 3 * 0.05**2 / 4 * ((2 * x).cos() + (2 * y).cos())
    found = flow("box").domain.balanced_density(u)[..., 0] - 1
    assert (found - exact).norm() < 0.05 * exact.norm()


@pytest.mark.parametrize(("factor", "limit"), [(2, 2e-4), (3, 1e-15), (4, 2e-5)])
def test_a_coarse_grid_takes_the_values_at_its_centres(factor, limit):
    domain = BoundedDomain(torch.ones(12, 8, dtype=torch.bool), (1,), None)
    coarse, fine = (
        torch.stack(
            [(2 * math.pi / 12 * x[..., 0]).cos() * 0.5, (x[..., 1] / 8) ** 3, 0 * x[..., 0]], -1
        )
        for x in (centres((12, 8)), centres((12 * factor, 8 * factor)) / factor)
    )
    assert (domain.restrict(fine) - coarse).abs().max() < limit


def test_a_solid_on_a_wall_and_on_a_periodic_seam():
    class Step(WalledFlow):
        closed = (1,)

        @cached_property
        def fluid(self):
            return (positions(self.shape) > 1).any(-1)

    step = Step(D2Q9, Scales(6, 0.05, 0.6), steps=1)
    assert len(step.links.targets.unique()) == len(step.links.targets)
    padded = block.with_halo(positions(step.shape).double().square() + 1, step.ghosts)
    assert padded[-1, 2:].equal(padded[1, 2:])


@pytest.mark.parametrize("options", [{"name": "box", "block": True}, {"name": "dipole"}])
def test_a_box_starts_solenoidal_still_at_its_walls_and_alike_on_every_grid(options):
    coarse = flow(**options)
    fine = coarse.refined(3)
    u, finer = (D2Q9.velocity(x.initial()) for x in (coarse, fine))
    assert torch.allclose(u, finer[1::3, 1::3], 0, 1e-12)
    assert finer.norm(dim=-1).max() == pytest.approx(0.08, rel=0.02)
    assert finer[~fine.interior].norm(dim=-1).max() < 0.2 * 0.08
    gradient = fine.domain.gradient(finer)
    assert gradient.diagonal(0, -2, -1).sum(-1).norm() < 0.02 * gradient.norm()


def test_a_slow_box_ends_in_the_first_stokes_mode():
    """Its energy falls at twice `52.3447 nu / L^2` (Bjørstad and Tjøstheim, 1999)."""
    box = flow("box", 0.8, size=32, speed=1e-5, peak=1.0)
    stepper = make_stepper(box, collision("trt", 0.8))
    early, late = (
        spectral.energy(D2Q9.velocity(stepper.advance(box.initial(), steps)[0]))
        for steps in (600, 900)
    )
    assert (early / late).log() / 600 * 32**2 / box.scales.nu == pytest.approx(52.3447, rel=0.005)


def test_a_block_must_lie_between_the_cells():
    with pytest.raises(InputError, match="that 24 divides"):
        flow("box", size=50, block=True)


def test_the_vortex_breaks_down_from_its_known_energy_until_the_time_ten():
    vortex = flow("vortex_breakdown", lattice=D3Q27, size=16)
    seen, scales = vortex.observe(vortex.initial()), vortex.scales
    unit = scales.size / (2 * math.pi * scales.speed)
    assert seen["energy"] / scales.speed**2 == pytest.approx(1 / 8)
    assert seen["enstrophy"] * unit**2 == pytest.approx(3 / 8)
    assert vortex.steps / unit == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(("shape", "wave"), [((40, 40), 8), ((40, 40), 2), ((60, 60, 60), 12)])
def test_cells_per_wave_of_one_wave_whatever_the_solid_holds(shape, wave):
    x = positions(shape).double()
    u, fluid = (2 * math.pi / wave * x.roll(1, -1)).cos(), (x > 2).any(-1)
    assert cells_per_wave(u.where(fluid[..., None], 100.0), fluid) == pytest.approx(wave, rel=0.03)
