"""A user's geometry, and the boundaries that any flow can use."""

from functools import cached_property

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.boundaries import Body
from lbmlearn.lbm.flows import FLOWS, Flow
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from lbmlearn.lbm.scales import Scales
from lbmlearn.lbm.solver import TorchStepper, rollout
from support import collision, flow, make_operator


@pytest.fixture(scope="module")
def obstacle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("masks")

    def build(solid, **options):
        np.save(folder / "mask.npy", solid)
        return flow("obstacle", mask=str(folder / "mask.npy"), **options)

    return build


def block(shape=(40, 16), where=np.s_[8:12, 6:10]):
    solid = np.zeros(shape, bool)
    solid[where] = True
    return solid


def summary(problem):
    run = rollout(problem, make_stepper(problem, collision(tau=problem.scales.tau)))
    assert not run.diverged
    return problem.summarise(run.times, run.series)


def test_the_cylinder_as_a_mask_nears_the_smooth_one(obstacle):
    gaps = []
    for size in (5, 10):
        options = {"reynolds": 20, "speed": 0.06, "steps": 700 * size}
        smooth = flow("cylinder", size=size, **options)
        staircase = obstacle(~smooth.fluid.numpy(), **options)
        gaps.append(summary(staircase)["drag"] / summary(smooth)["drag"] - 1)
    assert abs(gaps[1]) < min(0.1, abs(gaps[0]))


def test_a_symmetric_body_sheds(obstacle):
    square = obstacle(block((120, 48), np.s_[24:32, 20:28]), reynolds=70, speed=0.06, steps=8000)
    assert 0.1 < summary(square)["strouhal"] / 1.5 < 0.18  # on the inflow's peak, about 0.14


def test_drawn_walls_are_walls_and_not_body(obstacle):
    walled = np.pad(block(), ((0, 0), (3, 1)), constant_values=True)
    bare, drawn = (obstacle(solid, reynolds=2, steps=3000) for solid in (block(), walled))
    assert drawn.scales == bare.scales
    assert summary(drawn)["drag"] == pytest.approx(summary(bare)["drag"], rel=1e-4)


def test_fluid_at_rest_does_not_lift_a_bump(obstacle):
    bump = obstacle(block(where=np.s_[8:12, :4]))
    assert bump.observe(D2Q9.w.expand(40, 16, 9)) == {"drag": 0, "lift": 0}


@pytest.mark.parametrize("lattice", [D2Q9, D3Q27], ids=lambda lattice: lattice.name)
def test_a_body_in_a_periodic_box_takes_up_the_whole_force(lattice):
    class Porous(Flow):
        name, dimensions, tolerance = "porous", (2, 3), 1e-12
        force = torch.tensor([1e-5, 2e-6, 0], dtype=torch.float64)[: lattice.d]

        @cached_property
        def fluid(self):
            fluid = torch.ones(self.shape, dtype=torch.bool)
            fluid[:2, -3:] = False
            return fluid

        @cached_property
        def links(self):
            return body.links

    box = Porous(lattice, Scales(6, 0.01, 1.0), 2000)
    body = Body(lattice, ~box.fluid, periodic=range(lattice.d))
    f = rollout(box, make_stepper(box, collision(tau=1.0, lattice=lattice))).f
    assert body.force(f) == pytest.approx(box.force * box.fluid.sum(), abs=1e-11)


@given(arrays(bool, (9, 8), elements=st.sampled_from([False] * 5 + [True]), fill=st.nothing()))
def test_any_mask_is_refused_or_runs_with_its_solid_cells_at_rest(obstacle, solid):
    try:
        problem = obstacle(solid, tau=1.0, speed=0.005)
    except InputError:
        return
    assert len(problem.links.targets.unique()) == len(problem.links.targets)
    f, done = TorchStepper(problem, collision(tau=1.0)).advance(problem.initial(), 30)
    assert done == 30
    assert (f[~problem.fluid] == D2Q9.w).all()


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "RGBA", "P", "I;16"])
def test_a_picture_is_read_as_it_is_seen(mode, tmp_path):
    ink = np.zeros((16, 40), bool)
    ink[2:6, 8:13] = True  # near the top left
    if mode == "RGBA":  # black throughout, and transparent where there is no ink
        picture = Image.fromarray(np.uint8(ink[..., None] * [0, 0, 0, 255]))
    elif mode == "I;16":
        picture = Image.fromarray(np.where(ink, 9000, 60000).astype(np.uint16))
    else:
        picture = Image.fromarray(~ink).convert(mode)
    picture.save(tmp_path / "mask.png")
    problem = flow("obstacle", mask=tmp_path / "mask.png")
    assert np.array_equal(~problem.fluid, block(where=np.s_[8:13, 10:14]))
    assert problem.scales.size == 4


def test_a_size_scales_the_mask(obstacle):
    fine = block().repeat(3, 0).repeat(3, 1)
    assert np.array_equal(~obstacle(block(), size=12).fluid, fine)
    assert np.array_equal(~obstacle(fine, size=4).fluid, block())


def test_an_outline_is_filled_and_a_thin_diagonal_does_not_leak(obstacle):
    outline = block(where=np.s_[8:14, 5:11]) & ~block(where=np.s_[9:13, 6:10])
    assert obstacle(outline).body.solid.sum() == 36
    plate = obstacle(np.pad(np.eye(6, dtype=bool), 5))
    assert plate.body.solid.sum() == 11


@pytest.mark.parametrize(
    ("solid", "options", "message"),
    [
        (np.zeros((40, 16)), {}, "mask.npy: the mask is empty"),
        (np.ones((40, 16)), {}, "mask.npy: the mask is closed"),
        (block(where=np.s_[20]), {}, "closed"),
        (np.eye(16), {}, "closed"),
        (block((80, 40), np.s_[20:30, 1:]), {"size": 8}, "scaled to flow.size=8: .* closed"),
        (block(), {"size": 10**6}, "too large; a lower flow.size .* GB"),
        (np.ones((4, 4, 4)), {}, r"shape \(nx, ny\)"),
        (np.full((4, 4), np.nan), {}, "not finite"),
        (np.array([[None]]), {}, "not a readable"),
    ],
)
def test_a_bad_mask_is_refused(solid, options, message, obstacle):
    with pytest.raises(InputError, match=message):
        obstacle(solid, **options)


def test_a_bad_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "text.png").write_text("no picture")
    Image.new("1", (100, 100)).save(tmp_path / "huge.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    messages = {"gone.png": "not a file", "text.png": "not a readable", "huge.png": "too large"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            flow("obstacle", mask=tmp_path / name)
    with pytest.raises(InputError, match=r"flow\.mask=FILE is required"):
        flow("obstacle")


@pytest.mark.parametrize("name", FLOWS.names())
def test_every_flow_runs_with_an_operator_that_sees_its_neighbours(name, obstacle):
    options = {"tau": 0.503, "speed": 0.02}
    if name == "obstacle":
        problem = obstacle(block(), **options)
    else:
        problem = flow(name, size=5 if name == "cylinder" else 16, **options)
    stencil = make_operator("none", "none", "stencil", tau=0.503)
    f, done = TorchStepper(problem, stencil).advance(problem.initial(), 10)
    assert done == 10
    assert 0 < D2Q9.velocity(f)[problem.fluid].norm(dim=-1).max() < 0.06
