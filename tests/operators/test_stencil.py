"""The stencil network: its laws for any weights, its terms, and the pretrained operators."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import lbmlearn
from lbmlearn.analysis.laws import violations
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.data.trajectories import Reference
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import block, spectral
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
from lbmlearn.lbm.linear.stability import growth
from lbmlearn.lbm.solver import rollout, step
from lbmlearn.operators.networks.stencil.differences import Differences
from lbmlearn.operators.networks.stencil.terms import parse
from support import collision, flow, make_operator, odd_box, record
from support import stencil as random_stencil

both_lattices = pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda x: x.name)


def stencil(lattice=D2Q9, spread=0.0, seed=0, **options):
    operator = make_operator("none", "none", "stencil", lattice, tau=0.51, options=options)
    generator = torch.Generator().manual_seed(seed)
    for weight in operator.parameters():
        weight.data.normal_(0, spread, generator=generator)
    return operator.requires_grad_(False)


def rough_field(lattice, seed=0):
    shape, generator = (*[4] * lattice.d, lattice.q), torch.Generator().manual_seed(seed)
    return lattice.w * (0.1 * torch.randn(shape, generator=generator).double()).exp()


@given(seed=st.integers(0, 2**31))
def test_the_laws_hold_for_any_weights(seed):
    found = violations(stencil(spread=1, seed=seed), rough_field(D2Q9, seed))
    assert max(found[law] for law in ("scale", "symmetry", "mass", "momentum")) < 1e-14


def test_the_laws_hold_in_three_dimensions():
    operator = stencil(D3Q27, spread=1)
    found = violations(operator, rough_field(D3Q27))
    assert operator.laws == {"scale", "symmetry", "mass", "momentum"}
    assert max(found[law] for law in operator.laws) < 1e-14


def test_a_term_without_its_images_is_seen_to_break_the_symmetry():
    operator = stencil(spread=1, terms=["xy = ux uy_yy"])
    operator.network.index.popitem()
    assert violations(operator, rough_field(D2Q9))["symmetry"] > 1e-5


@both_lattices
def test_it_starts_as_the_central_moment_collision(lattice):
    untrained = make_operator("none", "none", "stencil", lattice, tau=0.51)
    f = rough_field(lattice)
    assert (untrained(f) - collision("central_mrt", 0.51, lattice)(f)).abs().max() < 1e-15


def test_no_default_term_repeats_the_others():
    operator, f = stencil(), rough_field(D2Q9)
    columns = []
    for unit in torch.eye(len(operator.network.weights)):
        operator.network.weights.copy_(unit)
        columns.append((operator(f) - stencil()(f)).flatten())
    assert torch.linalg.matrix_rank(torch.stack(columns), rtol=1e-9) == len(columns)


def test_the_differences_are_exact_on_a_polynomial():
    x, y = (positions((5, 5)).double() - 1).unbind(-1)
    differences = Differences(block.around(torch.stack([x**2 * y, 3 * x * y**2], -1))[3, 2])
    exact = {"ux uy_yy": 4 * 12, "ux_y ux_x": 4 * 4, "ux_y uy_xxy": 0, "ux_xy uy_xy": 4 * 6}
    for product, value in exact.items():  # at x = 2, y = 1
        a, b = parse(f"xy = {product}", 2).factors
        assert (Differences.scale(a, b) * differences[a] * differences[b]).item() == value


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (["xy = ux uy"], "equilibrium or the viscosity"),
        (["xy = ux_y"], "equilibrium or the viscosity"),
        (["xy = ux ux_xx"], "a reflection in x"),
        (["x = ux_xx"], "mass and momentum"),
        (["xy = ux uy_yyyy"], "at most twice"),
        (["xz = ux uz_xx"], "not a 2D term"),
        (["xx = ux ux_xx", "yy = uy uy_yy"], "stands twice"),
    ],
)
def test_a_term_that_would_break_a_law_is_refused(terms, cause):
    with pytest.raises(lbmlearn.InputError, match=cause):
        stencil(terms=terms)


def test_it_refuses_single_cells_and_a_lattice_without_corners():
    with pytest.raises(lbmlearn.InputError, match="whole 2D fields"):
        stencil()(D2Q9.w.expand(5, 9))
    with pytest.raises(lbmlearn.InputError, match="d2q9 or d3q27"):
        stencil(D3Q19)


def test_beside_a_wall_it_is_its_local_part():
    cavity = flow("cavity", 0.51, size=4)
    operator, local = stencil(spread=1), stencil(spread=1)
    local.network.weights.zero_()
    f = rough_field(D2Q9)
    at_rest = (step(cavity, operator, f) - step(cavity, local, f))[..., 0]  # it does not stream
    assert (at_rest[1:-1, 1:-1] != 0).all()
    assert at_rest.count_nonzero() == 4


def test_the_pretrained_one_matches_twice_the_grid_on_a_new_field(tmp_path):
    turbulence = flow("decaying_turbulence", seed=5000)
    reference = Reference(turbulence, collision(), 4, "auto", tmp_path)
    ours = reference.error(lbmlearn.load("stencil"))
    assert ours < reference.error(collision("cumulant", third_rate=0.05)) / 4
    assert ours < 1.1 * reference.follow(collision(), 2).errors(reference.trajectory).mean()


@pytest.mark.parametrize(("tau", "block", "share"), [(0.515, False, 0.5), (0.51, True, 0.8)])
def test_the_pretrained_one_beats_central_moments_in_a_new_box(tau, block, share, tmp_path):
    reference = Reference(
        flow("box", tau, seed=5000, block=block), collision(), 5, "auto", tmp_path
    )
    rates = (1 / (0.5 + magic / (tau - 0.5)) for magic in (0.1, 0.2, 0.3))
    best = min(reference.error(collision("central_mrt", third_rate=rate)) for rate in rates)
    assert reference.error(lbmlearn.load("stencil")) < share * best


@pytest.mark.parametrize("speed", [0.01, 0.078125])
def test_a_resolved_vortex_keeps_its_viscosity(speed):
    vortex = flow("taylor_green", 0.5015, size=64, speed=speed, steps=4000)
    run = rollout(vortex, make_stepper(vortex, lbmlearn.load("stencil")))
    assert vortex.summarise(run.times, run.series)["viscosity"] == pytest.approx(5e-4, rel=0.01)


@pytest.mark.parametrize(
    "layer", [{"name": "shear_layer"}, *({"name": "jet", "seed": 5000 + n} for n in range(3))]
)
def test_the_pretrained_one_loses_energy_for_ten_times_its_horizon(layer):
    run = record(flow(**layer, reynolds=30000, steps=16000), lbmlearn.load("stencil"))
    assert (spectral.energy(run.u)[::10].diff() < 0).all()


@pytest.mark.parametrize("name", ["stencil", "stencil_3d"])
def test_no_wave_grows_in_a_stream_of_any_heading(name):
    operator = lbmlearn.load(name)
    headings = torch.randn(3, operator.lattice.d, generator=torch.Generator().manual_seed(0))
    streams = 0.1 * torch.nn.functional.normalize(headings.double())
    for tau in operator.card.tau_range:
        assert growth(operator, streams, tau, {2: 50, 3: 10}[operator.lattice.d]).max() < 1e-6


def test_a_vortex_that_stretches_is_not_judged_by_its_mean_speed():
    def judge(candidate, speed):
        vortex = flow("taylor_green", 0.5015, D3Q27, size=16, speed=speed, steps=400)
        return FlowBenchmark(vortex, collision(tau=0.5015, lattice=D3Q27)).run(candidate)

    sound = judge(collision("cumulant", 0.5015, D3Q27, third_rate=0.05), 0.01)
    assert sound.passed
    assert sound.metrics["viscosity_error"] > 0.02
    assert not judge(collision(tau=0.5017, lattice=D3Q27), 0.001).passed


def test_a_held_rate_is_no_weight():
    network = stencil(spread=1, held=["bulk", "higher"]).network
    assert (torch.cat(network.relaxation_rates(0.6)) == 1).tolist() == [True, False, True]
    assert len(network.rates) == 1


@pytest.mark.parametrize(("logit", "rate"), [(-100, 0.05), (100, 1.95)])
def test_a_rate_keeps_its_margin(logit, rate):
    network = stencil(margin=0.05, magic=0.03).network
    network.rates.data.fill_(logit)
    assert torch.cat(network.relaxation_rates(0.5005)).tolist() == pytest.approx([rate] * 3)


def test_weights_and_rates_are_linear_in_the_logarithm_of_the_viscosity_between_the_taus():
    design = {"tau": 0.51, "tau_range": (0.5005, 0.6)}
    knotted = random_stencil(**design, options={"taus": [0.501, 0.504, 0.564]})
    plain, f = random_stencil(**design), odd_box((4, 5))[1]
    for tau, shares in {
        0.5005: [1, 0, 0],
        0.502: [0.5, 0.5, 0],
        0.532: [0, 0.25, 0.75],
        0.6: [0, 0, 1],
    }.items():
        assert knotted.network.knot_weights(tau).tolist() == pytest.approx(shares)
        for ours, rows in zip(plain.parameters(), knotted.parameters(), strict=True):
            ours.data = torch.tensor(shares).double() @ rows.data
        assert torch.allclose(knotted(f, tau), plain(f, tau), 0, 1e-14)


def test_with_a_magic_parameter_it_starts_as_that_classical_collision():
    operator = make_operator("none", "none", "stencil", tau=0.55, options={"magic": 0.05})
    classical = collision("central_mrt", 0.55, third_rate=1 / (0.5 + 0.05 / 0.05))
    f = odd_box((4, 5))[1]
    assert (operator(f) - classical(f)).norm() < 0.02 * (
        classical(f) - collision("central_mrt", 0.55)(f)
    ).norm()


@pytest.mark.parametrize(("held", "rate"), [(None, 1.8), (["bulk"], 1.0)])
def test_a_learned_bulk_rate_starts_where_it_is_told(held, rate):
    options = {"bulk_start": 1.8, "held": held, "margin": 1e-12, "taus": [0.51, 0.6]}
    operator, f = (
        make_operator("none", "none", "stencil", tau=0.55, options=options),
        odd_box((4, 5))[1],
    )
    assert torch.allclose(operator(f), collision("central_mrt", 0.55, bulk_rate=rate)(f), 0, 1e-12)


def test_taus_must_rise():
    with pytest.raises(InputError, match="must rise"):
        make_operator("none", "none", "stencil", options={"taus": [0.6, 0.55]})
