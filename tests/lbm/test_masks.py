"""A mask is run as it was meant, or the run says what it made of it."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import ExifTags, Image, ImageDraw
from scipy import ndimage

from lbmlearn.analysis.simulation.extent import Extent
from lbmlearn.analysis.simulation.setup import setup_figure
from lbmlearn.data.sources.base import Request
from lbmlearn.data.sources.simulation import FlowPairs
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.solver import rollout
from support import collision, flow, read_json

WING = Path(__file__).parents[2] / "examples" / "wing.png"


def drawn(shape, *parts):
    solid = np.zeros(shape, bool)
    for part in parts:
        solid[part] = True
    return solid


STEP = drawn((120, 30), np.s_[30:40, :10])
ON_A_FLOOR = np.pad(STEP, ((0, 0), (1, 0)), constant_values=True)
WITH_A_SPECK = ON_A_FLOOR | drawn((120, 31), np.s_[100, 25])
X, Y = np.mgrid[:120, :41]
DISC = (X - 29.5) ** 2 + (Y - 19.5) ** 2 < 25


@pytest.fixture
def obstacle(tmp_path):
    def build(mask, suffix=".png", saving=None, **options):
        if isinstance(mask, np.ndarray):
            np.save(path := tmp_path / "mask.npy", mask)
        else:
            mask.save(path := tmp_path / f"mask{suffix}", **saving or {})
        return flow("obstacle", mask=path, **options)

    return build


def picture(values):
    return Image.fromarray(np.ascontiguousarray(values.T[::-1]))


def solid_of(problem):
    return ~problem.fluid.numpy()


def forces(problem):
    run = rollout(problem, make_stepper(problem, collision(tau=problem.scales.tau)))
    summary = problem.summarise(run.times, run.series)
    return summary["drag"], summary["lift"]


def the_warning(problem):
    (warning,) = problem.setup.warnings
    return warning


def test_scaling_keeps_a_fin(obstacle):
    fin = obstacle(drawn((600, 200), np.s_[130:170, 80:120], np.s_[148:150, 60:140]), size=16)
    assert np.array_equal(solid_of(fin), drawn((120, 40), np.s_[26:34, 16:24], np.s_[29, 12:28]))
    assert forces(fin)[0] == pytest.approx(8.7, abs=0.02)
    assert "kept one cell thick" in fin.setup.notes[-1]


@pytest.mark.parametrize("degrees", range(0, 180, 15))
def test_scaling_keeps_a_thin_plate_at_any_angle_whole_and_thin(degrees, obstacle):
    paper, turn = Image.new("1", (400, 240), 1), np.exp(1j * np.radians(degrees))
    ends = [150 + 120j + side * 70 * turn for side in (-1, 1)]
    ImageDraw.Draw(paper).line([(end.real, end.imag) for end in ends], 0, 2)
    ImageDraw.Draw(paper).rectangle((135, 105, 164, 134), 0)
    plate = obstacle(paper, size=round(obstacle(paper).scales.size / 5))
    zoom, solid = plate.shape[0] / 400, solid_of(plate)
    assert ndimage.label(solid)[1] == 1
    cells = (np.argwhere(solid) + 0.5) @ [1, -1j] / zoom - (150 - 120j)
    along = (cells / turn).real
    assert (along.min(), along.max()) == pytest.approx((-70, 70), abs=1.2 / zoom)
    assert np.abs((cells / turn).imag[np.abs(along) > 30]).max() < 1.5 / zoom
    assert not plate.setup.warnings


def test_scaling_opens_no_leak_through_a_thin_link(obstacle):
    linked = drawn((200, 100), np.s_[50:70, 25:45], np.s_[50:70, 50:70], np.s_[61, 45:50])
    expected = drawn((40, 20), np.s_[10:14, 5:9], np.s_[10:14, 10:14], np.s_[12, 9])
    assert np.array_equal(solid_of(obstacle(linked, size=9)), expected)


@pytest.mark.parametrize(
    ("body", "gap", "place"),
    [
        (np.s_[50:70, 30:72], np.s_[:, 48:50], "[50,48,69,49]"),
        (np.s_[50:70, :41], np.s_[:, :1], "[50,0,69,0]"),  # along the wall
        (np.s_[50:90, 30:70], np.s_[:80, 48:50], "[60,48,79,49]"),  # a dead end
    ],
)
def test_a_slit_that_closes_is_named(body, gap, place, obstacle):
    slit = drawn((200, 100), body) & ~drawn((200, 100), gap)
    assert f"closes a slit in {place}" in the_warning(obstacle(slit, size=8, body=(0, 0, 199, 99)))
    assert not obstacle(slit).setup.warnings


def test_a_piece_that_scaling_drops_is_named(obstacle):
    dusty = obstacle(drawn((200, 100), np.s_[50:70, 30:70], np.s_[150, 50]), size=8)
    assert "drops small pieces in [150,50,150,50]" in dusty.setup.warnings[-1]


def test_a_channel_that_scaling_closes_is_refused_with_its_cure(obstacle):
    with pytest.raises(InputError, match=r"closed.*Raise flow.size: the mask is drawn at 39"):
        obstacle(drawn((80, 40), np.s_[20:30, 1:]), size=8)


def test_a_drawn_floor_or_ceiling_does_not_join_the_body(obstacle):
    assert forces(obstacle(ON_A_FLOOR)) == pytest.approx((4.642, 1.630), abs=1e-3)
    hanging = obstacle(np.pad(STEP[:, ::-1], ((0, 0), (2, 3)), constant_values=True))
    assert forces(hanging) == pytest.approx((4.642, -1.630), abs=1e-3)
    assert not hanging.setup.warnings


def test_scaling_keeps_the_body_and_the_wall_apart(obstacle):
    scaled = obstacle(ON_A_FLOOR.repeat(3, 0).repeat(3, 1), size=10).setup.regions
    assert np.array_equal(scaled["body"][:, 1:], STEP)
    assert np.array_equal(scaled["wall"], drawn((120, 31), np.s_[:, 0]))


def test_a_speck_is_not_taken_for_the_body_unless_the_user_says_so(obstacle):
    problem = obstacle(WITH_A_SPECK)
    assert problem.shape == (120, 31)
    assert np.array_equal(problem.setup.regions["body"][:, 1:], STEP)
    assert "specks in [100,25,100,25] are taken as wall" in the_warning(problem)
    assert not obstacle(WITH_A_SPECK, body=(30, 1, 39, 10)).setup.warnings
    speck = obstacle(WITH_A_SPECK, body=(90, 20, 110, 30))
    assert np.array_equal(speck.body.solid, drawn((480, 124), np.s_[400:404, 100:104]))


@pytest.mark.parametrize(
    ("solid", "message"),
    [
        (WITH_A_SPECK[:, 1:], "specks in [100,24,100,24] count towards the body"),
        (ON_A_FLOOR | drawn((120, 31), np.s_[90:94, 20:24]), "walls in [30,1,39,10] is larger"),
        (STEP | drawn((120, 30), np.s_[2:, 0]), "nearly from inlet to outlet"),
        (DISC | drawn(DISC.shape, np.s_[90, 20]), "specks in [90,20,90,20] count"),  # in its wake
        (drawn((400, 120), np.s_[60:100, 40:80], np.s_[200:205, 5:10]), "specks in [200,5,204,9]"),
        (
            ~ON_A_FLOOR,
            "94% of the mask is solid. If that is meant as the fluid, change flow.invert",
        ),
    ],
)
def test_a_doubtful_body_is_named_with_the_option(solid, message, obstacle):
    assert message in the_warning(obstacle(solid))
    assert "flow.body=" in the_warning(obstacle(solid))


@pytest.mark.parametrize("full", [1, 255, 0.02])
def test_an_interpolated_array_is_cut_at_half(full, obstacle):
    shifted = ndimage.shift(DISC * 1.0, (0.5, 0.5))
    level = 0.5 if full >= 1 else shifted.max() / 2
    problem = obstacle(full * shifted)
    assert np.array_equal(solid_of(problem), shifted > level)
    assert not problem.setup.warnings


def test_the_drag_of_an_interpolated_disc(obstacle):
    assert forces(obstacle(ndimage.shift(DISC * 1.0, (0.5, 0.5))))[0] == pytest.approx(5.91, 1e-3)


def test_whole_numbers_are_labels_unless_they_are_shades_of_grey(obstacle):
    for labels in (DISC * 0.3, DISC * -1, DISC * (1 + 8 * (X > 30) + 246 * (X > 32)), DISC + 1):
        assert np.array_equal(solid_of(obstacle(labels)), DISC)
    for peak in (100, 255, 4095):
        grey = ndimage.uniform_filter(peak * DISC, 3)
        assert np.array_equal(solid_of(obstacle(grey)), grey > peak / 2)


def test_a_noisy_scan_is_cut_above_its_noise(obstacle):
    noise = np.random.default_rng(0).normal(0, 12, DISC.shape)
    problem = obstacle(np.uint8((20 + 180 * DISC + noise).clip(0, 255)))
    assert np.array_equal(solid_of(problem), DISC)
    assert not problem.setup.warnings


def test_an_array_that_may_be_transposed_is_named(obstacle):
    assert "(41, 120) is taken as (nx, ny)" in the_warning(obstacle(DISC.T))


def test_a_signed_distance_needs_its_threshold(obstacle):
    distance = np.hypot(X - 29.5, Y - 19.5) - 5
    assert np.array_equal(solid_of(obstacle(distance, threshold=0, invert=True)), DISC)
    with pytest.raises(InputError, match=r"flow\.threshold=VALUE"):
        obstacle(distance.clip(-3, 3))


@pytest.mark.parametrize("darkness", [30, 100])  # of 255: as dark as yellow, and as green
def test_a_faint_shape_is_named(darkness, obstacle):
    faint = drawn(DISC.shape, np.s_[60:70, 15:25])
    grey = picture(np.uint8(255 - 255 * DISC - darkness * faint))
    assert "100 cells of the mask are too faint" in the_warning(obstacle(grey))
    assert np.array_equal(solid_of(obstacle(grey, threshold=0.1)), DISC | faint)
    with pytest.raises(InputError, match="threshold=128 must be a darkness"):
        obstacle(grey, threshold=128)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
@pytest.mark.parametrize(
    ("orientation", "stored"), [(3, "ROTATE_180"), (4, "FLIP_TOP_BOTTOM"), (6, "ROTATE_90")]
)
def test_a_picture_is_turned_as_a_viewer_turns_it(suffix, orientation, stored, obstacle):
    (exif := Image.Exif())[ExifTags.Base.Orientation] = orientation
    turned = picture(np.uint8(255 * ~STEP)).transpose(Image.Transpose[stored])
    assert np.array_equal(solid_of(obstacle(turned, suffix, {"exif": exif})), STEP)


@pytest.mark.parametrize("white", [np.uint8(255), np.uint8(1), np.uint16(65535), np.float32(1)])
def test_white_on_black_is_refused_with_the_option_that_inverts_it(white, obstacle):
    with pytest.raises(InputError, match=r"closed.*flow\.invert=true"):
        obstacle(picture(white * DISC), ".tif")
    assert np.array_equal(solid_of(obstacle(picture(white * DISC), ".tif", invert=True)), DISC)


def test_an_array_and_a_transparent_picture_are_inverted_too(obstacle):
    white_ink = Image.new("RGBA", DISC.shape, "white")
    white_ink.putalpha(picture(DISC))
    for mask in (~DISC, white_ink):
        assert np.array_equal(solid_of(obstacle(mask, invert=True)), DISC)


def test_a_stack_of_pictures_is_named(obstacle):
    stack = {"save_all": True, "append_images": [picture(~DISC)]}
    assert "holds 2 pictures" in the_warning(obstacle(picture(~DISC), ".tif", stack))


def test_the_filled_frame_of_a_plot_is_named_with_its_share(obstacle, tmp_path):
    axes = (figure := Figure()).subplots()
    axes.imshow(DISC.T, cmap="gray_r")
    figure.savefig(tmp_path / "plot.png")
    warning = the_warning(flow("obstacle", mask=tmp_path / "plot.png"))
    framed = axes.bbox.width * axes.bbox.height / (640 * 480)
    assert float(re.search(r"([\d.]+)% of the mask", warning)[1]) == pytest.approx(
        100 * framed, abs=1
    )
    small_frame = drawn(DISC.shape, np.s_[20:40, 10:30]) & ~drawn(DISC.shape, np.s_[21:39, 11:29])
    assert "244 cells" in the_warning(obstacle(small_frame | DISC))
    assert not obstacle(small_frame).setup.warnings
    with pytest.raises(InputError, match=r"closed.*frame"):
        obstacle(np.pad(DISC, 1, constant_values=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"body": (0, 0, 5, 5)}, r"holds no solid cell.*\[25,15,34,24\]"),
        ({"body": (1, 2)}, r"flow\.body"),
        ({"threshold": "high"}, r"flow\.threshold"),
        ({"threshold": 2}, "empty"),
        ({"colour": "red"}, r"flow\.colour"),
    ],
)
def test_a_bad_option_is_refused(options, message, obstacle):
    with pytest.raises(InputError, match=message):
        obstacle(DISC, **options)


def test_a_run_first_says_and_draws_its_body_and_walls(cli):
    np.save("m.npy", WITH_A_SPECK)
    command = ("simulate", "flow=obstacle", "flow.mask=m.npy", "flow.steps=2")
    said = cli(*command, "flow.body=[30,1,39,10]", "out=run").out
    assert "Body: 100 cells within [30,1,39,10], 10 rows high" in said
    assert "Wall: the top and the bottom, and 121 cells in 2 pieces" in said
    assert Path("run/setup.png").is_file()
    assert read_json("run/metrics.json")["size"] == 10


def test_a_benchmark_says_and_draws_them_too(cli):
    np.save("m.npy", WITH_A_SPECK)
    others = ("rollouts.flows.cavity=null", "rollouts.flows.taylor_green=null")
    mask = "+rollouts.flows.obstacle={mask:m.npy,steps:20}"
    outcome = cli("evaluate", "operator=bgk_any_tau", *others, mask, "out=run")
    assert "Body: 100 cells within [30,1,39,10]" in outcome.out
    assert "rollouts.flows.obstacle.body=" in outcome.out
    assert "specks in [100,25,100,25]" in outcome.err
    assert list(Path("run").rglob("*setup*.png"))


def test_a_source_of_pairs_says_them_too(tmp_path, caplog):
    np.save(mask := tmp_path / "m.npy", WITH_A_SPECK)
    source = FlowPairs(flow={"name": "obstacle", "mask": mask, "steps": 300}, size=100)
    with caplog.at_level("INFO", "lbmlearn"):
        source.load(Request(collision(tau=0.6)))
    assert "Body: 100 cells within [30,1,39,10]" in caplog.text
    assert "specks in [100,25,100,25]" in caplog.text


def test_the_drawing_of_a_large_grid_keeps_a_speck(obstacle):
    large = obstacle(drawn((3000, 60), np.s_[:, 0], np.s_[100:200, :30], np.s_[2001, 41]))
    dots = setup_figure(large).axes[0].images[0].get_array()
    grey = (dots == to_rgb("0.55")).all(-1)
    assert len(dots[0]) < 1000
    assert grey[0].any()
    assert grey[1:].sum() == 1


@pytest.mark.parametrize("size", [None, 8, 10, 20, 33, 50])
def test_the_wing_has_no_warning_at_any_size(size):
    assert not flow("obstacle", mask=WING, size=size).setup.warnings


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
@pytest.mark.parametrize(
    "shapes",
    [
        [("ellipse", (60, 40, 100, 80))],
        [("polygon", (60, 60, 110, 40, 110, 80))],
        [("rectangle", (0, 60, 80, 120))],
        [("ellipse", (60, 20, 90, 50)), ("ellipse", (60, 70, 90, 100))],
        [("ellipse", (60, 80, 150, 160)), ("ellipse", (60, -40, 150, 40))],
        [("ellipse", (60, 90, 150, 150)), ("rectangle", (0, 116, 400, 120))],
    ],
    ids=["disc", "wedge", "backward step", "pair", "stenosis", "hill on a floor"],
)
def test_the_usual_drawings_have_no_warning(shapes, suffix, obstacle):
    paper = Image.new("L", (1600, 480), 255)
    for shape, points in shapes:
        getattr(ImageDraw.Draw(paper), shape)([4 * point for point in points], 0)
    for size in (None, 8, 13, 20):
        assert not obstacle(paper.reduce(4), suffix, size=size).setup.warnings


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("taylor_green", "cavity", "channel", "kolmogorov", "jet")),
        ("decaying_turbulence", {}),
        ("shear_layer", {}),
        ("cylinder", {"size": 10, "steps": 5000}),
        ("obstacle", {"mask": WING, "size": 10, "reynolds": 75, "steps": 3000}),
    ],
)
def test_the_usual_flows_have_no_warning(name, options):
    problem = flow(name, **options)
    extent, classical = Extent(problem, False), collision("regularized", tau=problem.scales.tau)
    stepper = make_stepper(problem, classical)
    run = rollout(problem, stepper, watch=lambda *_: extent.include(stepper))
    for field in (problem.initial_field(), run.field):
        extent.include_density(field)
    assert not run.diverged
    assert extent.warnings(classical) == []
