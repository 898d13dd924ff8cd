"""The guarded closures and the wall network, on driven flows."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import lbmlearn
from lbmlearn.analysis.closure import gallery
from lbmlearn.analysis.reference import marchi_error
from lbmlearn.export.formats import export
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import block
from lbmlearn.lbm.boundaries.wall_cells import OPEN, WallCells
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from lbmlearn.lbm.orders import Storage
from lbmlearn.lbm.solver import CALM, rollout, step
from lbmlearn.operators.validity import limits_at
from support import NO_FLOWS, ROOT, Walled, collision, flow, rough, turned, weights, with_wall

WING = ROOT / "examples" / "wing.png"
FAULTS = {
    "cavity": {"size": 48, "reynolds": 1000, "speed": 0.08, "steps": 4000},
    "obstacle": {"mask": WING, "size": 12, "reynolds": 100, "steps": 2000},
}


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.parametrize("operator", ["stencil", "wall_closure", "stencil_unguarded"])
def test_a_guarded_closure_is_calm_where_the_unguarded_one_blows_up(name, operator):
    problem = flow(name, **FAULTS[name])
    run = rollout(problem, make_stepper(problem, lbmlearn.load(operator, problem.scales.tau)))
    assert run.diverged == (operator == "stencil_unguarded")
    assert run.period_two < CALM


def test_the_wall_closure_halves_the_cavitys_error_against_marchi():
    cavity = flow("cavity", size=48, reynolds=1000, speed=0.08, steps=50_000)
    rivals = lbmlearn.load("wall_closure"), collision("central_mrt")
    runs = (rollout(cavity, make_stepper(cavity, x.at_tau(cavity.scales.tau))) for x in rivals)
    ours, theirs = (marchi_error(cavity, run.velocity(cavity)) for run in runs)
    assert ours < 0.6 * theirs


@pytest.mark.parametrize("name", ["stencil", "stencil_3d"])
def test_a_marked_cell_collides_by_central_moments(name):
    closure = lbmlearn.load(name, 0.505)
    f = rough(closure.lattice, 3, 0)
    around = block.around(closure.lattice.velocity(f))
    plain = closure.collide_block(f, block.marked(around, torch.ones_like(f[..., :1])), 0.505)
    assert (plain - collision("central_mrt", 0.505, closure.lattice)(f)).abs().max() < 1e-13


def test_the_clearance_is_kept_in_a_driven_flow_alone():
    closure = lbmlearn.load("stencil")
    plain = flow("cavity", size=10).surroundings(closure).plain
    assert (~plain).nonzero().unique().tolist() == [3, 4, 5, 6]
    assert flow("box", size=10).surroundings(closure).plain is None


@pytest.mark.parametrize(
    ("name", "taus", "speed"),
    [("stencil", (0.5005, 0.56), 0.125), ("stencil_3d", (0.5004, 0.53), 0.1)],
)
def test_a_pretrained_name_keeps_every_tau_and_speed_that_it_accepted(name, taus, speed):
    ours, former = lbmlearn.load(name), lbmlearn.load(f"{name}_unguarded")
    for tau in taus:
        assert limits_at(lbmlearn.load(name, tau)).speed >= speed
    for row in former.card.limits:
        assert limits_at(ours, row.tau).speed >= 0.97 * row.speed


@pytest.mark.parametrize(
    ("name", "options", "kinds"),
    [
        ("kolmogorov", {}, "periodic"),
        ("channel", {}, "walls"),
        ("box", {"block": True}, "walls"),
        ("cavity", {"period": 100}, "lids, walls"),
        ("lid_box", {}, "lids, sharp bodies, walls"),
        ("wake", {}, "inlets, sharp bodies, walls"),
        ("cylinder", {}, "curved bodies, inlets, walls"),
    ],
)
def test_a_flow_knows_its_kinds(name, options, kinds):
    assert ", ".join(sorted(flow(name, **options).kinds)) == kinds


@pytest.mark.parametrize(("name", "passed"), [("stencil", True), ("stencil_unguarded", False)])
def test_the_gallery_decides_the_verdict_and_the_card(name, passed, monkeypatch):
    monkeypatch.setitem(gallery._SEEDS, 2, range(2600, 2606))
    monkeypatch.setitem(gallery._STEPS, 2, 1500)
    operator = lbmlearn.load(name)
    operator.card = operator.card.model_copy(update={"flows": (), "tau_range": (0.506, 0.52)})
    assert gallery.judge_driven(operator).passed == passed
    assert ("lids" in operator.card.flows) == passed
    assert {"periodic", "walls"} <= set(operator.card.flows)


@pytest.mark.parametrize(("name", "warns"), [("stencil", False), ("stencil_unguarded", True)])
def test_simulate_and_export_warn_beyond_the_kinds_on_the_card(name, warns, cli):
    cavity = "flow=cavity", "flow.size=8", "flow.speed=0.01", "tau=0.55", "flow.steps=10"
    ran = cli("simulate", f"operator={name}", *cavity, "frames=1")
    assert ("not known to hold on flows with lids," in ran.err) == warns
    assert ("not known to hold" in cli("export", f"operator={name}").err) == warns


@pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda x: x.name)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**31), k=st.integers(1, 47))
def test_the_wall_term_keeps_mass_and_the_symmetry(lattice, seed, k):
    closure, f, k = with_wall(lattice, seed), rough(lattice, 6, seed), k % len(lattice.group)
    fluid = torch.rand(f.shape[:-1], generator=torch.Generator().manual_seed(seed)) > 0.15
    box, image = Walled(lattice, fluid), Walled(lattice, turned(lattice, fluid, k))
    added = closure.at_walls(lattice.velocity(f), box.surroundings(closure), 0.55, 1.0)
    assert added.sum(-1).abs().max() < 1e-16 < 1e-6 < (added @ lattice.c).abs().max()
    assert not added[box.interior | ~fluid].any()
    ours, theirs = step(box, closure, f), step(image, closure, turned(lattice, f, k))
    assert (turned(lattice, ours, k) - theirs)[image.fluid].abs().max() < 1e-14


def test_the_wall_cells_know_where_a_circle_cuts_their_links():
    cylinder = flow("cylinder", size=10)
    walls = WallCells.of(D2Q9, cylinder.fluid, cylinder.links, True)
    places = torch.stack(torch.unravel_index(walls.sources[..., 0] // 2, (222, 43)), -1) - 0.5
    parts = (1.5 - walls.geometry[:, :9, None]).double()
    cuts = places[:, 4:5] + parts * (places - places[:, 4:5])
    is_cut = (walls.geometry[:, :9] > 0) & ((places[:, 4:5] - 20).norm(dim=-1) < 8)
    is_cut[:, 4] = False
    assert is_cut.sum() > 80
    assert ((cuts[is_cut] - 20).norm(dim=-1) - 5).abs().max() < 1e-9
    assert (places[..., 0][walls.geometry[:, :9] == OPEN] > 220).all()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    ("name", "lattice", "options"),
    [
        ("wake", D2Q9, {"curved": True, "size": 5}),
        ("channel", D2Q9, {"size": 9}),
        ("cavity", D3Q27, {"size": 8, "period": 60}),
    ],
)
def test_both_engines_give_one_flow(name, lattice, options, dtype):
    closure, problem = with_wall(lattice), flow(name, 0.55, lattice, speed=0.04, **options)
    ours, theirs = (
        make_stepper(problem, closure, engine, dtype=dtype).advance(problem.initial(), 15)[0]
        for engine in ("compiled", "torch")
    )
    assert (ours - theirs).abs().max() < (1e-14 if dtype == "float64" else 1e-6)


def test_the_force_on_a_body_balances_the_momentum_that_the_fluid_loses():
    """Round a block in a periodic box, nothing else can take it."""
    closure, wake = with_wall(), flow("wake", 0.55, speed=0.04, steps=400)
    wake.links = wake.body.links
    stepper = make_stepper(wake, closure)
    drag = rollout(wake, stepper).series["drag"][-1].item()
    states = (stepper.advance(wake.initial(), n)[0] for n in (398, 400))
    before, after = (D2Q9.moments(f)[1][wake.fluid].sum(0)[0] for f in states)
    lost = (before - after).item() / (0.04**2 * 10)
    assert drag == pytest.approx(lost, rel=2e-3)
    assert abs(wake.observe(stepper.whole())["drag"] / lost - 1) > 0.02


def test_the_wall_closure_exports_to_c_alone():
    closure = lbmlearn.load("wall_closure")
    assert export(closure, "c", Storage.choose(D2Q9, "palabos")).error < 1e-13
    assert export(closure, "c", dtype="float32").error < 1e-6
    for format in ("fortran", "onnx"):
        with pytest.raises(lbmlearn.InputError, match="cells beside a wall"):
            export(closure, format)


def test_one_command_tunes_the_wall_network_on_a_mask_and_leaves_the_bulk(cli):
    wing = f"flow.mask={WING}", "flow.size=6", "flow.reynolds=40", "flow.steps=1600"
    short = "recipe.epochs=1", "recipe.windows=3", "recipe.unroll=40", "data.refine=2", "logger=csv"
    cli("train", "experiment=wall_tuning", *wing, *short, *NO_FLOWS, "out=run")
    tuned, shipped, bulk = (lbmlearn.load(x) for x in ("run", "wall_closure", "stencil"))
    assert 0 < (weights(tuned) - weights(shipped)).abs().max() < 0.02
    assert torch.equal(tuned.network.weights, bulk.network.weights)
