"""The compiled stepper against the torch one."""

import math

import pytest
import torch

from lbmlearn.errors import InputError
from lbmlearn.kernels import native
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.kernels.tracing import trace
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.lbm.lattice import D2Q9, D3Q19, LATTICES
from lbmlearn.operators.networks import NETWORKS
from support import (
    CONSERVATIONS,
    SYMMETRIES,
    collision,
    every_collision,
    flow,
    make_operator,
    pairs,
)


def odd_box(shape, lattice=D2Q9):
    """A periodic grid of any shape, and a random state on it."""
    box = flow("taylor_green", lattice=lattice, size=4)
    box.__class__ = type("Box", (type(box),), {"shape": shape})
    return box, pairs(collision(lattice=lattice), math.prod(shape)).pre.view(*shape, -1)


def difference(problem, collide, start, steps):
    ours, reference = (
        make_stepper(problem, collide, engine).advance(start, steps)
        for engine in ("compiled", "torch")
    )
    assert ours[1] == reference[1] == steps
    return (ours[0] - reference[0]).abs().max()


@pytest.mark.parametrize("shape", [(2, 3), (7, 13), (33, 5), (8, 8)])
def test_odd_and_oblong_grids(shape):
    box, start = odd_box(shape)
    assert difference(box, collision(), start, 500) < 1e-12


@pytest.mark.parametrize("name", FLOWS.names())
def test_every_flow(name):
    problem = flow(name, 0.8, size=5 if name == "cylinder" else 17, speed=0.03)
    assert difference(problem, collision(), problem.initial(), 500) < 1e-12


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
    assert difference(cavity, operator, cavity.initial(), 500) < 1e-12


@pytest.mark.parametrize("network", NETWORKS.names())
@pytest.mark.parametrize("lattice", [D2Q9, D3Q19], ids=lambda lattice: lattice.name)
def test_every_network_with_every_extra(network, lattice):
    box, start = odd_box((3, 5, 2)[: lattice.d], lattice)
    symmetry = "group_average" if lattice.d == 2 else "none"
    operator = make_operator(
        symmetry, "projection", network, lattice, positive=True, tau_range=(0.6, 2)
    )
    assert difference(box, operator, start, 5) < 1e-13


@pytest.mark.parametrize(
    "function",
    [
        lambda f: f * (50 * (f - 0.1)).tanh().abs(),
        lambda f: torch.nn.functional.silu(-3000 * f + 200).sigmoid(),
        lambda f: (f * 1e-12).log1p() * 1e12 + f.log() ** 2 / 100,
        lambda f: (
            torch.stack([f[..., 8 - i].sqrt() for i in range(9)], -1) - f.amin(-1, keepdim=True)
        ),
        lambda f: (900 * f).softmax(-1).clamp_max(0.5),
    ],
)
def test_traced_functions(function):
    box, start = odd_box((3, 4))
    assert difference(box, function, start, 1) < 1e-13


@pytest.mark.parametrize(
    "collide",
    [
        collision(),
        collision("smagorinsky"),
        make_operator("none", "projection", "gated", positive=True),
    ],
    ids=["bgk", "smagorinsky", "gated"],
)
def test_a_long_run_gets_code_of_its_own_with_the_same_bits(collide):
    assert native.suits(trace(collide, 9))
    short, long = (flow("cavity", size=13, steps=steps) for steps in (50, 10**9))
    interpreted, own = (make_stepper(f, collide).advance(f.initial(), 50) for f in (short, long))
    assert interpreted[1] == own[1] == 50
    assert torch.equal(interpreted[0], own[0])


@pytest.mark.parametrize("planned_steps", [100, 10**9])
def test_a_blow_up_stops_at_the_same_step(planned_steps):
    box, start = odd_box((5, 7))
    box.steps = planned_steps
    (ours, done), (reference, expected) = (
        make_stepper(box, lambda f: (f * f).relu() * 1e3, engine).advance(start, 100)
        for engine in ("compiled", "torch")
    )
    assert done == expected < 100
    assert torch.allclose(ours, reference, rtol=1e-12, atol=0)


def test_threads_do_not_change_the_result():
    cavity, before, results = flow("cavity", size=70), torch.get_num_threads(), []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        results.append(make_stepper(cavity, collision()).advance(cavity.initial(), 99)[0])
        assert torch.get_num_threads() == threads
    torch.set_num_threads(before)
    assert torch.equal(*results)


@pytest.mark.parametrize(
    ("collide", "cause"),
    [
        (torch.sin, "'sin'"),
        (lambda f: f - f.mean(0), "across cells"),
        (lambda f: f if f.sum(-1).min() else -f, "'min'"),
        (lambda f: torch.from_numpy(f.numpy()), "'numpy'"),
    ],
)
def test_what_cannot_be_compiled_runs_in_torch_or_is_refused(collide, cause):
    box, _ = odd_box((3, 3))
    assert make_stepper(box, collide, "auto").engine == "torch"
    with pytest.raises(InputError, match=f"engine=compiled has no path.*{cause}"):
        make_stepper(box, collide, "compiled")
