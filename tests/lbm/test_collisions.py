import pytest
import torch

from lbmlearn.analysis.laws import violations
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.lattice import D2Q9, D3Q19, LATTICES
from lbmlearn.lbm.solver import rollout
from support import collision, every_collision, flow, pairs

everywhere = pytest.mark.parametrize(("name", "lattice"), list(every_collision()))


@everywhere
def test_laws(name, lattice):
    teacher = collision(name, 0.6, LATTICES[lattice])
    assert max(violations(teacher, pairs(teacher, u_max=0.1).pre).values()) < 1e-13


@everywhere
def test_rest_is_a_fixed_point(name, lattice):
    teacher = collision(name, 0.6, LATTICES[lattice])
    assert (teacher(teacher.lattice.w) - teacher.lattice.w).abs().max() < 1e-15


@everywhere
def test_measured_viscosity(name, lattice):
    vortex = flow("taylor_green", 0.65, LATTICES[lattice], size=24, speed=1e-3, steps=120)
    run = rollout(vortex, make_stepper(vortex, collision(name, 0.65, vortex.lattice)))
    assert vortex.summarise(run.times, run.series)["viscosity"] == pytest.approx(0.05, rel=0.02)


@everywhere
def test_a_tau_for_each_state(name, lattice):
    low, high = (collision(name, tau, LATTICES[lattice]) for tau in (0.55, 1.5))
    f = pairs(low, 2).pre
    mixed = low(f, torch.tensor([[0.55], [1.5]], dtype=torch.float64))
    assert (mixed - torch.stack([low(f[0]), high(f[1])])).abs().max() < 1e-15


def test_the_entropic_mirror_state_keeps_the_entropy():
    entropic = collision("entropic", 0.5 + 1e-15)
    f = pairs(collision(), 500, u_max=0.2, sigma_max=3e-3).pre

    def h(f):
        return (f * (f / D2Q9.w).log()).sum(-1)

    assert (h(entropic(f)) - h(f)).abs().max() < 1e-13
    assert (h(collision("bgk", 0.5 + 1e-15)(f)) - h(f)).abs().max() > 1e-5
    assert (h(collision("entropic", 0.7)(f)) <= h(f) + 1e-15).all()


def test_entropic_stays_positive_far_from_equilibrium():
    f = D2Q9.w * torch.randn(2000, 9, generator=torch.Generator().manual_seed(0)).mul(0.8).exp()
    assert collision("bgk", 0.501)(f).min() < 0 < collision("entropic", 0.501)(f).min()


@pytest.mark.parametrize("name", ["kbc", "entropic", "cumulant"])
def test_a_missing_lattice_is_refused_by_name(name):
    with pytest.raises(InputError, match=f"collision={name} .* lattice=d3q19"):
        collision(name, lattice=D3Q19)


def test_a_wrong_shape_says_what_was_expected():
    with pytest.raises(ValueError, match=r"\(\.\.\., 9\), got \(9, 4\)"):
        collision()(torch.ones(9, 4))
