"""`make_closure`: any network on fields gets its halo, its scales and its laws."""

import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

import lbmlearn
from lbmlearn.analysis.laws import violations
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.boundaries import Links, bounce_back, entering
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
from lbmlearn.lbm.scales import Scales
from lbmlearn.lbm.step import step
from lbmlearn.operators.networks import NETWORKS, FieldNetwork, Network, linear
from support import Walled, collision, convolutions, corrected, flow, rough, turned

EVERY_INPUT = ("velocity", "moments", "solid")
REACHES = {
    0: {"kernels": (1, 1)},
    1: {"kernels": (3, 1)},
    2: {"kernels": (3, 3)},
    math.inf: {"kernels": (3, 3), "padding": 1, "padding_mode": "circular"},
}
lattices = pytest.mark.parametrize("lattice", [D2Q9, D3Q19], ids=lambda x: x.name)
seeds = st.integers(0, 2**31)


def random_closure(lattice, reach, seed, **options):
    network = convolutions(lattice=lattice, inputs=lattice.q, width=3, **REACHES[reach])
    generator = torch.Generator().manual_seed(seed)
    for weight in network.parameters():
        weight.data.normal_(0, 0.3, generator=generator)
    return corrected(network, lattice, seed=seed, inputs=EVERY_INPUT, **options)


@lattices
@pytest.mark.parametrize("reach", REACHES)
@settings(max_examples=2)
@given(seed=seeds)
def test_the_laws_hold_for_any_weights(lattice, reach, seed):
    closure, f = random_closure(lattice, reach, seed), rough(lattice, 4, seed)
    assert closure.reach == reach
    assert closure.laws == {"scale", "symmetry", "mass", "momentum"}
    assert (closure(f) - closure.base()(f)).abs().max() > 1e-6
    assert all(x < 1e-13 for law, x in violations(closure, f).items() if law != "positivity")


def test_without_the_average_it_claims_no_symmetry_and_has_none():
    closure = random_closure(D2Q9, 2, 0, symmetry="none")
    assert "symmetry" not in closure.laws
    assert violations(closure, rough(D2Q9, 4, 0))["symmetry"] > 1e-6


@lattices
@pytest.mark.parametrize("reach", [0, 1, 2])
@settings(max_examples=2)
@given(seed=seeds, k=st.integers(1, 47))
def test_the_laws_hold_beside_walls(lattice, reach, seed, k):
    closure, f, k = (
        random_closure(lattice, reach, seed),
        rough(lattice, 6, seed),
        k % len(lattice.group),
    )
    fluid = torch.ones(f.shape[:-1], dtype=torch.bool)
    fluid[1:3, 3:] = False
    box, image = Walled(lattice, fluid), Walled(lattice, turned(lattice, fluid, k))
    post = closure.collide_field(f, box.surroundings(closure), closure.tau)
    assert ((post - f) @ lattice.conserved.T).abs().max() < 1e-14
    ours, theirs = (
        turned(lattice, step(box, closure, f), k),
        step(image, closure, turned(lattice, f, k)),
    )
    assert (ours - theirs)[image.fluid].abs().max() < 1e-14


def test_no_cell_reads_through_a_wall():
    closure, f = random_closure(D2Q9, 2, 0), rough(D2Q9, 8, 0)
    fluid = torch.ones(8, 8, dtype=torch.bool)
    fluid[3:5, 3:5] = False
    around, other = Walled(D2Q9, fluid).surroundings(closure), f.clone()
    other[~fluid], other[-1] = 1.0, rough(D2Q9, 8, 1)[-1]
    ours, theirs = (closure.collide_field(x, around, 0.55)[:5][fluid[:5]] for x in (f, other))
    assert torch.equal(ours, theirs)


def test_the_halo_continues_couettes_profile_across_both_walls():
    class Couette(Flow):
        def default_steps(self):
            return 1

    couette, lid = Couette(D2Q9, Scales(4, 0.04, 0.6)), torch.tensor([0.04, 0.0]).double()
    floor, top = (entering(D2Q9, (4, 4), face) for face in ("-y", "+y"))
    couette.links = Links.join([bounce_back(D2Q9, floor), bounce_back(D2Q9, top, lid)])
    profile = lid * (torch.arange(-1, 5)[:, None] + 0.5) / 4
    padded = couette.surroundings(corrected()).velocity_with_halo(profile[1:-1].expand(4, 4, 2), 2)
    torch.testing.assert_close(padded, profile[[0, 0, 1, 2, 3, 4, 5, 5]].expand(8, 8, 2))


@pytest.mark.parametrize("base", ["bgk", {"name": "central_mrt", "third_rate": 0.3}, "cumulant"])
@pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda x: x.name)
def test_untrained_it_is_its_base(base, lattice):
    closure = lbmlearn.make_closure(base=base, tau=0.501, lattice=lattice.name, symmetry="none")
    options = {"name": base} if isinstance(base, str) else base
    f = rough(lattice, 3, 0)
    assert torch.equal(closure(f), collision(tau=0.501, lattice=lattice, **options)(f))
    assert not any("classical" in name for name, _ in closure.named_parameters())


@pytest.mark.parametrize("kernels", [(1,), (3, 1), (3, 3)])
@pytest.mark.parametrize("name", ["cavity", "kolmogorov"])
def test_both_engines_give_one_flow(kernels, name):
    closure, problem = corrected(convolutions(kernels)), flow(name, 0.55, size=12, speed=0.05)
    steppers = [make_stepper(problem, closure, engine) for engine in ("auto", "torch")]
    ours, theirs = (stepper.advance(problem.initial(), 9)[0] for stepper in steppers)
    assert steppers[0].engine == "compiled"
    assert (ours - theirs).abs().max() < 1e-14


def test_a_network_that_pads_by_itself_is_refused_beside_walls():
    cavity = flow("cavity", 0.55, size=8, speed=0.05)
    with pytest.raises(lbmlearn.InputError, match="periodic flows only"):
        step(cavity, random_closure(D2Q9, math.inf, 0), cavity.initial())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"network": nn.Conv2d(3, 6, 3)}, r"must map \(batch, 2, x, y\) to \(batch, 6, x, y\)"),
        ({"network": nn.Conv2d(2, 9, 3)}, r"It maps \(1, 2, 64, 64\) to \(1, 9, 62, 62\)"),
        ({"network": nn.Conv2d(2, 6, 2)}, "a halo of one width on all sides"),
        ({"network": "mlp"}, "make_operator"),
        ({"network": {"name": "cnn", "kernels": [2]}}, "odd sizes"),
        ({"inputs": "velocity"}, "must be a list"),
        ({"inputs": ["pressure"]}, "pressure"),
        ({"base": "central"}, "central_mrt"),
    ],
)
def test_what_cannot_be_a_closure_is_named(options, cause):
    with pytest.raises(lbmlearn.InputError, match=cause):
        lbmlearn.make_closure(**options)


def test_make_operator_points_a_network_on_fields_to_make_closure():
    with pytest.raises(lbmlearn.InputError, match="use make_closure"):
        lbmlearn.make_operator(network=convolutions())


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.wide, self.local = nn.Conv2d(2, 6, 3), nn.Conv2d(2, 6, 1)

    def forward(self, x):
        return self.wide(x) * self.local(x[..., 1:-1, 1:-1])


def test_a_sequential_is_rebuilt_from_its_file_and_any_other_module_is_given(tmp_path):
    path, f = tmp_path / "a.safetensors", rough(D2Q9, 5, 0)
    lbmlearn.save(closure := random_closure(D2Q9, math.inf, 0, base="trt"), path)
    assert torch.equal(lbmlearn.load(path)(f), closure(f))
    lbmlearn.save(closure := corrected(Residual()), path)
    with pytest.raises(lbmlearn.InputError, match=r"instance of Residual.*network="):
        lbmlearn.load(path)
    assert torch.equal(lbmlearn.load(path, network=Residual())(f), closure(f))


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(NETWORKS, "_classes", {name: NETWORKS[name] for name in NETWORKS.names()})
    return NETWORKS


def test_a_registered_network_on_fields_keeps_the_laws_that_it_claims(registry):
    @registry.register("wide")
    class Wide(FieldNetwork):
        def __init__(self, lattice, inputs, outputs):
            super().__init__()
            self.layer = nn.Conv2d(inputs, outputs, 5)

        def forward(self, x):
            return self.layer(x)

    closure = lbmlearn.make_operator(network="wide", conservation="projection", tau=0.6)
    closure.network.gain.data += 1
    found = violations(closure, rough(D2Q9, 6, 0))
    assert closure.reach == 2
    assert max(found[law] for law in ("symmetry", "mass", "momentum")) < 1e-13


@pytest.mark.parametrize("cells", [1, 2])
def test_a_network_that_sets_its_own_reach_claims_no_law(registry, cells, caplog):
    @registry.register("peeking")
    class Peeking(Network):
        reach = cells

        def __init__(self, lattice, conditions):
            super().__init__()
            self.layer = linear(18, 9)

        def forward(self, f, around, tau):
            return f + self.layer(around.flatten(-2))

    if cells == 2:
        with pytest.raises(lbmlearn.InputError, match=r"reach=2.*FieldNetwork"):
            lbmlearn.make_operator(network="peeking", conservation="projection")
        return
    operator = lbmlearn.make_operator(network="peeking", conservation="projection")
    assert violations(operator, rough(D2Q9, 4, 0))["mass"] > 1e-6
    assert not operator.laws
    assert "no layer gives it symmetry or conservation" in caplog.text
