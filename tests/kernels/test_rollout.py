"""The compiled stepper against the torch one."""

import dataclasses
import math

import numpy as np
import pytest
import torch

from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.boundaries import bounce_back, entering
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.lbm.lattice import D2Q9, D3Q27, LATTICES
from support import (
    CONSERVATIONS,
    ON_ONE_CELL,
    ON_POPULATIONS,
    SYMMETRIES,
    collision,
    every_collision,
    flow,
    make_operator,
    odd_box,
    stencil,
)


def difference(problem, collide, start, steps, time=0):
    ours, reference = (
        make_stepper(problem, collide, engine).advance(start, steps, time)
        for engine in ("compiled", "torch")
    )
    assert ours[1] == reference[1] == steps
    return (ours[0] - reference[0]).abs().max()


@pytest.mark.parametrize("shape", [(2, 3), (7, 13), (33, 5), (8, 8)])
def test_odd_and_oblong_grids(shape):
    box, start = odd_box(shape)
    assert difference(box, collision(), start, 500) < 1e-12


@pytest.mark.parametrize("name", FLOWS.names())
def test_every_flow(name, tmp_path):
    options = {"size": 5 if name == "cylinder" else 17}
    if name == "obstacle":
        options = {"mask": tmp_path / "mask.npy"}
        np.save(options["mask"], np.pad(np.ones((4, 4), bool), ((6, 20), (5, 5))))
    problem = flow(name, 0.8, speed=0.03, **options)
    assert difference(problem, collision(), problem.initial(), 500) < 1e-12
    for closure in (stencil(), stencil(options={"walls": True})):
        assert difference(problem, closure, problem.initial(), 10) < 1e-13


@pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda lattice: lattice.name)
@pytest.mark.parametrize("live", [False, True])
def test_ghosts_follow_an_oscillating_lid_and_weights_follow_tau(lattice, live):
    cavity = flow("cavity", 0.55, lattice, size=5, speed=0.05, period=20)
    options = {"walls": True, "taus": [0.51, 0.53, 0.6], "magic": 0.1}
    closure = stencil(lattice, tau=0.55, tau_range=(0.51, 0.6), options=options)
    ours, reference = (
        make_stepper(cavity, closure, engine, live=live).advance(cavity.initial(), 7, time=2)[0]
        for engine in ("compiled", "torch")
    )
    assert (ours - reference).abs().max() < 1e-14
    closure.reads_ghosts = False
    assert (
        make_stepper(cavity, closure).advance(cavity.initial(), 7, 2)[0] - ours
    ).abs().max() > 1e-8


@pytest.mark.parametrize(("name", "lattice"), list(every_collision()))
def test_every_collision(name, lattice):
    lattice = LATTICES[lattice]
    box, start = odd_box((5, 3, 4)[: lattice.d], lattice)
    assert (
        difference(box, collision(name, 0.7, lattice), start, 500 if lattice.d == 2 else 20) < 1e-12
    )


@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize("conservation", CONSERVATIONS[:3])
def test_every_mlp(symmetry, conservation):
    cavity = flow("cavity", size=7)
    operator = make_operator(symmetry, conservation, output_scale=1e-4)
    assert difference(cavity, operator, cavity.initial(), 100) < 1e-12


@pytest.mark.parametrize("activation", ["tanh", "silu", "softmax"])
def test_every_smooth_activation(activation):
    cavity = flow("cavity", size=7)
    operator = make_operator(output_scale=1e-4, options={"activation": activation})
    assert difference(cavity, operator, cavity.initial(), 20) < 1e-12


@pytest.mark.parametrize("network", ON_POPULATIONS)
@pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda lattice: lattice.name)
def test_every_network_with_every_extra(network, lattice):
    box, start = odd_box((3, 5, 2)[: lattice.d], lattice)
    laws = ("group_average" if lattice.d == 2 else "none", "projection")
    if network not in ON_ONE_CELL:
        operator = stencil(lattice, positive=True, tau_range=(0.6, 2))
    else:
        operator = make_operator(*laws, network, lattice, positive=True, tau_range=(0.6, 2))
    assert difference(box, operator, start, 5) < 1e-13


@pytest.mark.parametrize("shape", [(1, 2), (7, 13), (3, 16)])
def test_a_stencil_wraps_around_any_grid(shape):
    box, start = odd_box(shape)
    assert difference(box, stencil(), start, 7) < 1e-13


@pytest.mark.parametrize("walls", ["", "x", "y", "z", "xz"])
@pytest.mark.parametrize("reach", [0, 1])
def test_walls_across_some_axes_leave_the_others_periodic(walls, reach):
    box, start = odd_box((4, 3, 5), D3Q27)
    if walls:
        faces = [side + axis for axis in walls for side in "-+"]
        box.links = bounce_back(D3Q27, entering(D3Q27, box.shape, *faces))
    assert difference(box, stencil(D3Q27) if reach else collision(lattice=D3Q27), start, 5) < 1e-13


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("shape", [(2, 9), (9, 5), (7, 3, 2)])
def test_a_stencil_sweeps_any_number_of_slabs(shape, threads, monkeypatch):
    monkeypatch.setattr("lbmlearn.kernels.stepper.layout._SLAB", 1)
    monkeypatch.setattr("lbmlearn.kernels.stepper.stepper._WORK_PER_THREAD", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    box, start = odd_box(shape, lattice := D2Q9 if len(shape) == 2 else D3Q27)
    assert difference(box, stencil(lattice), start, 5) < 1e-13


@pytest.mark.parametrize("collide", [collision(), stencil()], ids=["local", "stencil"])
@pytest.mark.parametrize("shape", [(2,), (9, 9, 2)], ids=["uniform", "field"])
def test_a_force_and_a_wall_follow_the_drive(collide, shape):
    cavity = flow("cavity", size=9)
    links = cavity.links
    pushes = links.offsets if links.driven is None else links.offsets + links.driven
    cavity.links = dataclasses.replace(links, offsets=pushes / 3, driven=pushes)
    cavity.force = 1e-4 * torch.linspace(-1, 2, math.prod(shape)).double().view(shape)
    cavity.drive = math.cos
    assert difference(cavity, collide, cavity.initial(), 11, time=5) < 1e-13


def test_a_live_stepper_reads_its_weights_and_tau_and_a_plain_one_keeps_them():
    (box, start), operator = odd_box((5, 6)), stencil(tau_range=(0.6, 2))
    live, plain = (make_stepper(box, operator, "compiled", live=live) for live in (True, False))
    before = plain.advance(start, 4)[0]
    operator.set_tau(0.7)
    for weights in operator.parameters():
        weights.data = weights.data + 0.1
    expected = make_stepper(box, operator, "torch").advance(start, 4)[0]
    assert (live.advance(start, 4)[0] - expected).abs().max() < 1e-14
    assert plain.advance(start, 4)[0].equal(before)
    assert (before - expected).abs().max() > 1e-6


@pytest.mark.parametrize(
    "collide",
    [
        lambda f: f + 0.04 * D2Q9.w * D2Q9.c[:, 0],
        lambda f: f - 0.21 * D2Q9.w,
        lambda f: f * 1e70,
        lambda f: f + (f.sum(-1, keepdim=True) - 0.99).log() / 200,
    ],
    ids=["supersonic", "negative", "infinite", "nan"],
)
def test_a_blow_up_stops_at_the_last_physical_state(collide):
    box, start = odd_box((5, 7))
    expected, survived = make_stepper(box, collide, "torch").advance(start, 100)
    stepper = make_stepper(box, collide, "compiled")
    for steps in (survived, survived + 1, survived + 2, 100):
        ours, done = stepper.advance(start, steps)
        assert done == survived < 100
        assert torch.allclose(ours, expected, rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("network", ["gated", "mlp"])
def test_the_weights_of_a_diverged_training_take_no_step(network):
    (box, start), operator = odd_box((3, 3)), make_operator("none", "projection", network)
    next(operator.parameters()).data[0, :2] = torch.tensor([torch.nan, torch.inf])
    f, done = make_stepper(box, operator, "compiled").advance(start, 5)
    assert done == 0
    assert f.equal(start)


def test_a_long_run_goes_on_across_calls(monkeypatch):
    monkeypatch.setattr("lbmlearn.kernels.stepper.stepper._WORK_PER_CALL", 1)
    box, start = odd_box((5, 7))
    box.force, box.drive = torch.tensor([1e-4, 0]).double(), math.cos
    assert difference(box, collision(), start, 5, time=2) < 1e-14


@pytest.mark.parametrize("collide", [collision(), stencil()], ids=["local", "stencil"])
def test_threads_do_not_change_the_result(collide):
    cavity, before, results = flow("cavity", size=99), torch.get_num_threads(), []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        stepper = make_stepper(cavity, collide, "compiled")
        results.append(stepper.advance(cavity.initial(), 19)[0])
        assert torch.get_num_threads() == stepper.threads == threads
    torch.set_num_threads(before)
    assert torch.equal(*results)


def test_the_steps_run_in_machine_code_and_never_call_the_module():
    (box, start), bgk = odd_box((5, 7)), collision()
    expected = make_stepper(box, bgk, "torch").advance(start, 3)[0]
    stepper = make_stepper(box, bgk)
    bgk.collide = None
    assert stepper.engine == "compiled"
    assert (stepper.advance(start, 3)[0] - expected).abs().max() < 1e-14


def test_the_result_returns_to_the_callers_device():
    class Elsewhere(torch.Tensor):
        device = torch.device("meta")

    box, start = odd_box((3, 3))
    assert make_stepper(box, collision()).advance(start.as_subclass(Elsewhere), 1)[0].is_meta


def test_a_field_of_another_shape_is_refused():
    box, start = odd_box((3, 4))
    with pytest.raises(ValueError, match=r"\(3, 4, 9\), got \(4, 3, 9\)"):
        make_stepper(box, collision()).advance(start.transpose(0, 1), 1)


@pytest.mark.parametrize(
    ("collide", "cause"),
    [
        (torch.sin, "'sin'"),
        (lambda f: f - f.mean(0), "across cells"),
        (lambda f: f if f.sum() > 0 else -f, "branches"),
        (lambda f: torch.from_numpy(f.numpy()), "'numpy'"),
    ],
)
def test_what_cannot_be_compiled_runs_in_torch_or_is_refused(collide, cause):
    box, _ = odd_box((3, 3))
    assert make_stepper(box, collide, "auto").engine == "torch"
    with pytest.raises(InputError, match=f"engine=compiled has no path.*{cause}"):
        make_stepper(box, collide, "compiled")
