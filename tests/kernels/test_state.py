"""A stepper keeps its state, which is read in place or a slab at a time."""

import tracemalloc

import pytest
import torch

from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.field import ComputedField, TensorField
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.flows.taylor_green import TaylorGreen
from lbmlearn.lbm.lattice import D2Q9, D3Q27, Lattice
from lbmlearn.lbm.solver import Rollout, rollout, segments
from support import collision, flow, odd_box, stencil

ENGINES = ["compiled", "torch"]


def accelerating(f):
    return f + 0.04 * D2Q9.w * D2Q9.c[:, 0]


@pytest.fixture
def thin_slabs(monkeypatch):
    monkeypatch.setattr("lbmlearn.lbm.field._SLAB", 1)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("collide", [collision(), stencil()], ids=["local", "stencil"])
def test_a_state_is_read_at_either_parity_without_disturbing_it(collide, engine, thin_slabs):
    box, start = odd_box((5, 7))
    stepper = make_stepper(box, collide, engine)
    stepper.load(TensorField(D2Q9, start), time=3)
    for steps in (1, 2, 3):
        assert (stepper.run(1), stepper.time) == (1, 3 + steps)
        f = make_stepper(box, collide, engine).advance(start, steps)[0]
        rho, u = stepper.moments()
        assert stepper.whole().equal(f)
        assert torch.allclose(torch.cat([rho, rho * u], -1), f @ D2Q9.conserved.T, 0, 1e-14)
        assert stepper.map(Lattice.largest_f_neq).max() == pytest.approx(D2Q9.extent(f)[1])


def test_a_blow_up_goes_back_no_further_than_the_state_last_remembered():
    (box, start), reads = odd_box((5, 7)), []
    expected, survived = make_stepper(box, accelerating, "torch").advance(start, 100)
    stepper = make_stepper(box, accelerating, "compiled")
    stepper.load(ComputedField(D2Q9, box.shape, lambda: reads.append(1) or [(slice(0, 5), start)]))
    stepper.run(3)
    stepper.remember(TensorField(D2Q9, stepper.whole()))
    assert (stepper.run(100), stepper.time, reads) == (survived - 3, survived, [1])
    assert torch.allclose(stepper.whole(), expected, 0, 1e-14)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_finished_rollout_outlives_its_stepper(engine):
    vortex = flow("taylor_green", size=8, steps=5)
    stepper = make_stepper(vortex, collision(), engine)
    run = rollout(vortex, stepper)
    before = run.f.clone()
    stepper.advance(vortex.initial(), 1)
    assert run.f.equal(before)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("taylor_green", {}),
        ("decaying_turbulence", {}),
        ("kolmogorov", {"waves": 2}),
        ("channel", {}),
    ],
)
def test_a_start_does_not_depend_on_its_slabs(name, options, request):
    problem = flow(name, lattice=D3Q27, size=10, **options)
    whole = problem.initial()
    request.getfixturevalue("thin_slabs")
    assert len(slabs := [slab for _, slab in problem.initial_field().slabs()]) == 10
    assert torch.allclose(torch.cat(slabs), whole, 0, 1e-15)


def test_a_turbulent_start_in_slabs_has_the_stress_of_the_whole_field(thin_slabs):
    f = flow("decaying_turbulence", 0.6, D3Q27, size=10).initial()
    rho, u = TensorField(D3Q27, f).moments()
    assert torch.allclose(f, spectral.populations(D3Q27, rho, u, 0.6), 0, 1e-14)


def test_a_flow_may_still_write_its_start_and_observations_on_whole_populations():
    class Doubled(TaylorGreen):
        def initial(self):
            return 2 * super().initial()

        def observe(self, f):
            return super().observe(f) | {"density": f.sum(-1).mean().item()}

    problem = Doubled(D2Q9, flow("taylor_green", size=8).scales, steps=4)
    first = Rollout.begin(problem.initial_field())
    (run,) = segments(problem, make_stepper(problem, collision()), first)
    assert run.series["density"].tolist() == pytest.approx([2, 2])
    assert run.series["mean_speed"][0] == pytest.approx(
        Flow.observe(problem, problem.initial())["mean_speed"]
    )


def test_a_run_allocates_a_fraction_of_its_field():
    vortex = flow("taylor_green", lattice=D3Q27, size=64, steps=11)
    stepper = make_stepper(vortex, collision(lattice=D3Q27))
    next(segments(vortex, stepper, Rollout.begin(vortex.initial_field())))  # compiles
    tracemalloc.start()
    *_, run = segments(vortex, stepper, Rollout.begin(vortex.initial_field()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert run.steps == 11
    assert peak < 0.25 * 64**3 * 27 * 8
