"""The linear analysis, against theory and against the solver."""

import math

import pytest
import torch

from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.lattice import D2Q9, D3Q27, LATTICES
from lbmlearn.lbm.linear.jacobian import linearise
from lbmlearn.lbm.linear.stability import growth, growth_by_wave, headings, stable_speed
from lbmlearn.lbm.linear.transport import transport
from lbmlearn.lbm.moments.hermite import hermite_basis
from lbmlearn.lbm.moments.projectors import projectors
from lbmlearn.lbm.solver import step
from support import collision, flow, make_operator

every_lattice = pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)


def vector(*values):
    return torch.tensor(values, dtype=torch.float64)


def stencil(lattice=D2Q9):
    operator = make_operator("none", "none", "stencil", lattice, tau=0.51)
    generator = torch.Generator().manual_seed(0)
    for weight in operator.parameters():
        weight.data.normal_(0, 0.3, generator=generator)
    return operator.requires_grad_(False)


class Lopsided(Collision):
    """BGK, but for a stress that turns negatively viscous in a stream towards -y."""

    def collide(self, f, tau):
        rate = 1 / tau - 4 * self.lattice.velocity(f)[..., 1:].clamp_max(0)
        return f - rate * self.lattice.non_equilibrium(f)


@every_lattice
def test_the_named_moments_span_their_groups(lattice):
    basis = hermite_basis(lattice)
    for group, projector in projectors(lattice).items():
        chosen = [member == group for member in basis.groups]
        assert (basis.analysis[:, chosen] @ basis.synthesis[chosen] - projector).abs().max() < 1e-12


@every_lattice
@pytest.mark.parametrize("name", ["bgk", "trt", "mrt"])
@pytest.mark.parametrize("tau", [0.501, 0.8, 2.0])
def test_a_fluid_at_rest_has_the_coefficients_of_chapman_and_enskog(name, tau, lattice):
    heading = vector(1, 2, 3)[: lattice.d]
    (jacobian,) = linearise(collision(name, tau, lattice), 0 * heading[None])
    found = transport(jacobian, heading / heading.norm())
    bulk_tau = 1 / 1.6 if name == "mrt" else tau
    assert found.viscosity == pytest.approx((tau - 0.5) / 3, rel=1e-5)
    assert found.bulk_viscosity == pytest.approx(2 / lattice.d * (bulk_tau - 0.5) / 3, rel=1e-5)
    assert found.sound_speed == pytest.approx(3**-0.5, rel=1e-8)


@every_lattice
@pytest.mark.parametrize("speed", [0.05, 0.2])
def test_bgk_loses_viscosity_along_a_stream_and_not_across_it(lattice, speed):
    along, across = torch.eye(lattice.d, dtype=torch.float64)[:2]
    (jacobian,) = linearise(collision(tau=0.8, lattice=lattice), speed * along[None])
    assert transport(jacobian, along).viscosity == pytest.approx(0.1 * (1 - 3 * speed**2), rel=1e-7)
    assert transport(jacobian, across).viscosity == pytest.approx(0.1, rel=1e-7)


@pytest.mark.parametrize(
    "make",
    [stencil, lambda: stencil(D3Q27), lambda: collision("entropic"), lambda: collision("mrt")],
    ids=["stencil", "stencil_3d", "entropic", "mrt"],
)
def test_the_solver_multiplies_a_small_wave_by_the_amplification(make):
    collide, size = make(), 8
    lattice = collide.lattice
    box = flow("taylor_green", collide.tau, lattice, size=size)
    (jacobian,) = linearise(collide, vector(0.1, -0.04, 0.03)[None, : lattice.d])
    k = 2 * math.pi / size * vector(1, 3, 2)[: lattice.d]
    x = torch.stack(torch.meshgrid(*[torch.arange(size).double()] * lattice.d, indexing="ij"), -1)
    phase, mode = (1j * x @ k.cdouble()).exp()[..., None], torch.arange(lattice.q).double().cos()
    moved = (step(box, collide, jacobian.state + 1e-8 * mode * phase.real) - jacobian.state) / 1e-8
    expected = (jacobian.amplification(k[None])[0] @ mode.cdouble() * phase).real
    assert (moved - expected).abs().max() < 1e-5


def test_a_stencil_damps_long_waves_as_its_coefficients_say():
    heading, k = vector(0.6, 0.8), 0.01
    (jacobian,) = linearise(stencil(), vector(0.1, 0.02)[None])
    values = torch.linalg.eigvals(jacobian.amplification(k * heading[None])[0])
    slow = values[(values - 1).abs().argsort()[:3]].log()
    against, shear, along = -slow[slow.imag.argsort()].real / k**2
    found = transport(jacobian, heading)
    assert found.viscosity == pytest.approx(shear.item(), rel=1e-2)
    assert found.viscosity + found.bulk_viscosity == pytest.approx(
        (against + along).item(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("make", "stream"),
    [
        (lambda: collision(tau=0.51), (0.3, 0.3)),
        (lambda: collision("mrt", 0.51, D3Q27), (0.25, 0, 0)),
        (lambda: make_operator("none", "projection", output_scale=0.3), (0.02, 0)),
        (stencil, (0.2, 0)),
    ],
    ids=["bgk", "mrt_3d", "no_symmetry", "stencil"],
)
def test_growth_is_the_largest_eigenvalue_over_all_waves(make, stream):
    collide, streams = make().requires_grad_(False), vector(*stream)[None]
    waves = torch.cartesian_prod(*[torch.arange(6).double() * math.pi / 3] * len(stream))
    largest = torch.linalg.eigvals(linearise(collide, streams)[0].amplification(waves)).abs().max()
    assert largest > 1.001
    assert growth(collide, streams, grid=6).item() == pytest.approx(largest.log().item(), abs=1e-6)


def test_every_wave_that_grows_has_its_own_eigenvalue():
    collide, streams = collision(tau=0.51), vector(0.3, 0.2)[None]
    waves = torch.cartesian_prod(*[torch.arange(9).double() * 2 * math.pi / 9] * 2)
    factors = torch.linalg.eigvals(linearise(collide, streams)[0].amplification(waves)).abs()
    rates, found = factors.amax(1).log(), growth_by_wave(collide, streams, grid=9)
    growing = rates[rates > 1e-6].sort().values[::2]  # k and -k are one wave
    assert 2 < len(growing) < len(found)
    assert found[found > 0].sort().values.tolist() == pytest.approx(growing.tolist(), abs=1e-6)


def test_growth_has_a_gradient():
    operator, streams = stencil().requires_grad_(), vector(0.2, 0.1)[None]
    weight = next(operator.parameters())
    before = growth(operator, streams, grid=8)
    (gradient,) = torch.autograd.grad(before, weight)
    weight.data += 1e-4 * gradient / gradient.norm()
    slope = (growth(operator, streams, grid=8) - before).item() / 1e-4
    assert slope == pytest.approx(gradient.norm().item(), rel=0.02)


def test_a_collision_without_symmetry_is_tried_in_every_direction():
    # The rate passes 2, where the viscosity is zero, in a stream of 0.01 towards -y.
    assert stable_speed(Lopsided(D2Q9, 1 / 1.96)) <= 0.01


def test_a_collision_that_gives_no_number_is_stable_nowhere():
    assert stable_speed(Lopsided(D2Q9, math.nan)) == 0


@pytest.mark.parametrize(("name", "steps"), [("bgk", 3000), ("trt", 9000), ("mrt", 3000)])
def test_noise_grows_in_the_solver_just_above_the_stable_speed(name, steps):
    collide = collision(name, 0.51)
    stepper = make_stepper(flow("taylor_green", 0.51, size=64), collide)
    noise = torch.randn(64, 64, 9, dtype=torch.float64, generator=torch.Generator().manual_seed(0))

    def grows(u):
        uniform = D2Q9.equilibrium(vector(1), u)
        f, done = stepper.advance(uniform + 1e-9 * noise, steps)
        return done < steps or (f - uniform).std() > 1e-8

    limit = stable_speed(collide)
    assert not any(grows((limit - 0.005) * heading) for heading in headings(collide))
    assert any(grows((limit + 0.015) * heading) for heading in headings(collide))
