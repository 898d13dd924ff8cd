"""The network with tied filters keeps its laws whatever its weights are."""

import pytest
import torch

import lbmlearn
from lbmlearn.analysis.laws import law_metrics
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from lbmlearn.lbm.solver import rollout
from support import flow


def bilinear(lattice=D2Q9, size=0.5, inputs=("velocity",), **options):
    network = {"name": "bilinear", **options}
    closure = lbmlearn.make_closure(network=network, lattice=lattice.name, tau=0.55, inputs=inputs)
    for weight in closure.parameters() if size else ():
        weight.data.normal_(0, size, generator=torch.Generator().manual_seed(weight.numel()))
    return closure


def field(lattice=D2Q9):
    return flow("decaying_turbulence", 0.55, lattice, size=8, speed=0.08, peak=2).initial()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernels": (3, 3, 3), "inputs": ("velocity", "moments", "solid")},
    ],
)
def test_one_pass_has_the_symmetry(options):
    closure = bilinear(**options)
    f = field(closure.lattice)
    assert closure.images == 1
    assert (closure(f) - closure.base()(f)).abs().max() > 1e-6
    assert law_metrics(closure, f)["P2_symmetry"] < 1e-12


def test_untrained_it_is_its_base():
    closure = bilinear(size=0)
    assert torch.equal(closure(field()), closure.base()(field()))


def test_a_long_wave_in_a_stream_keeps_its_viscosity():
    def error(size):
        spec = {"size": size, "speed": 1e-4, "peak": 0.5, "stream": (500, 200), "steps": 400}
        problem, closure = flow("decaying_turbulence", 0.55, **spec), bilinear(size=0.3)
        ends = (
            rollout(problem, make_stepper(problem, x)).velocity(problem)
            for x in (closure, closure.base())
        )
        ours, theirs, first = (
            (u - u.mean((0, 1))).norm() for u in (*ends, D2Q9.velocity(problem.initial()))
        )
        return abs((ours / first).log() / (theirs / first).log() - 1).item()

    assert error(32) < error(16) / 3


@pytest.mark.parametrize("name", ["forced_turbulence", "cavity"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_compiled_engine_runs_it_as_torch_does(name, dtype):
    problem, closure = (
        flow(name, 0.55, size=16, speed=0.02),
        bilinear(inputs=("velocity", "moments"), size=0.1),
    )
    ours, theirs = (make_stepper(problem, closure, x, dtype=dtype) for x in ("compiled", "torch"))
    ends = [x.advance(problem.initial(), 9)[0] for x in (ours, theirs)]
    assert (ends[0] - ends[1]).abs().max() < (1e-14 if dtype == "float64" else 1e-7)


def test_a_blow_up_is_found_at_the_same_step_on_both_engines():
    problem, closure = flow("forced_turbulence", 0.55, size=16), bilinear(size=4)
    steps = [
        make_stepper(problem, closure, x).advance(problem.initial(), 200)[1]
        for x in ("compiled", "torch")
    ]
    assert steps[0] == steps[1] < 200


def test_its_file_holds_it(tmp_path):
    lbmlearn.save(closure := bilinear(size=0.1), tmp_path / "closure.safetensors")
    assert torch.equal(lbmlearn.load(tmp_path / "closure.safetensors")(field()), closure(field()))


@pytest.mark.parametrize("kernels", [(5,), (1, 3), (4, 1)])
def test_kernels_that_hold_no_difference_are_refused(kernels):
    with pytest.raises(InputError, match="two odd sizes or more"):
        bilinear(kernels=kernels)


def test_three_dimensions_are_refused():
    with pytest.raises(InputError, match="no tied filters on d3q27"):
        bilinear(D3Q27, width=1)
