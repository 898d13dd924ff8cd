"""What `simulate` leaves behind: however it ends, and for the run that goes on from it."""

import itertools
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from lbmlearn.analysis.simulation import run as simulation
from lbmlearn.analysis.simulation.recording import Recorder
from lbmlearn.kernels.stepper import loop
from lbmlearn.lbm.field import Field
from lbmlearn.lbm.flows import Setup
from lbmlearn.lbm.flows.cavity import Cavity
from support import ROOT, read_json

CAVITY = ("simulate", "flow=cavity", "flow.size=8", "tau=0.8")


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch, request):
    if "pictures" not in request.node.name:
        monkeypatch.setattr(simulation.MEASURES, "of", _without_figures(simulation.MEASURES.of))


def _without_figures(of):
    def measures(flow):
        found = of(flow)
        found.figures = lambda runs: {}
        return found

    return measures


@pytest.fixture
def stop_after(monkeypatch):
    """Raises `error` inside the engine, once, when it has been called `calls` times."""

    def arm(calls, error=KeyboardInterrupt, before=lambda: None):
        segments, count = simulation.segments, itertools.count(1)

        def stopping(*arguments, **options):
            for run in segments(*arguments, **options):
                yield run
                if next(count) == calls:
                    before()
                    raise error

        monkeypatch.setattr(simulation, "segments", stopping)

    return arm


def vtk_velocity(path):
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("u"))


def series(folder):
    entries = ElementTree.parse(f"{folder}/series.pvd").iter("DataSet")
    return {int(entry.get("timestep")): Path(folder, entry.get("file")) for entry in entries}


def assert_same_run(a, b):
    assert np.array_equal(*(np.load(f"{folder}/populations.npz")["f"] for folder in (a, b)))
    assert read_json(f"{a}/metrics.json") == read_json(f"{b}/metrics.json")


@pytest.mark.parametrize(
    ("options", "frames"),
    [
        ("flow=cavity flow.size=32 flow.steps=1000", 50),
        ("flow=cavity flow.size=8 tau=0.8", 7),  # it settles long before its last step
        ("flow=cylinder flow.size=5 flow.reynolds=5 flow.steps=83", 4),
        ("flow=channel lattice=d3q19 flow.size=6 flow.steps=30", 1),
    ],
)
def test_as_many_frames_as_were_asked_for(options, frames, cli):
    cli("simulate", *options.split(), "vtk=true", "animation=true", f"frames={frames}", "out=run")
    files, last = series("run"), read_json("run/metrics.json")["steps"]
    assert sorted(Path("run/vtk").iterdir()) == list(files.values())
    assert Image.open("run/animation.gif").n_frames == len(files) == frames
    assert list(files) == pytest.approx(np.linspace(0, last, frames + 1)[1:], abs=1)
    u = np.load("run/fields.npz")["u"]
    for path in (files[last], "run/fields.vti"):
        assert np.array_equal(vtk_velocity(path)[:, 0], u[..., 0].ravel(order="F"))


@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_a_blow_up_that_stays_finite_fails(engine, cli):
    layer = ("flow=shear_layer", "flow.size=16", "flow.speed=0.15", "flow.steps=1400")
    outcome = cli("simulate", *layer, f"engine={engine}", "out=run", status=1)
    metrics, kept = read_json("run/metrics.json"), np.load("run/fields.npz")
    assert f"at step {metrics['steps'] + 1}" in outcome.err
    assert metrics["diverged"]
    assert 0 < kept["rho"].min() < kept["rho"].max() < 3
    assert (kept["u"] ** 2).sum(-1).max() < 1 / 3


def test_pictures_of_a_flow_that_blows_up_at_once(cli):
    fast = ("flow=cylinder", "flow.size=4", "flow.speed=0.38", "flow.reynolds=1000")
    cli("simulate", *fast, "animation=true", "out=run", status=1)
    assert {"speed.png", "history.png", "animation.gif"} < {p.name for p in Path("run").iterdir()}


@pytest.mark.parametrize(("speed", "warned"), [(0.3, True), (0.1, False)])
def test_a_high_mach_number_is_named(speed, warned, cli):
    err = cli("simulate", "flow=cavity", "flow.size=17", f"flow.speed={speed}").err
    assert ("Mach 0.52" in err) == ("Warning" in err) == warned


def test_the_mach_number_is_that_of_the_fastest_cell(cli):
    err = cli("simulate", "flow=cylinder", "flow.size=4", "flow.speed=0.12", "flow.steps=10").err
    assert "reaches Mach 0.3" in err


@pytest.mark.parametrize(
    "options",
    [
        "flow=cavity flow.size=8 tau=0.8",
        "flow=cavity flow.size=8 flow.period=70.5 operator=bgk",
        "flow=channel flow.size=6 flow.period=100 lattice=d3q19 engine=torch",
        "flow=cylinder flow.size=4 flow.reynolds=5",
    ],
)
def test_a_run_goes_on_bit_for_bit(options, cli):
    command = ("simulate", *options.split())
    cli(*command, "flow.steps=400", "out=whole")
    cli(*command, "flow.steps=133", "out=part")
    assert "from step 133" in cli(*command, "flow.steps=400", "start=part", "out=rest").out
    assert_same_run("whole", "rest")


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (SystemExit(143), 143)])
def test_an_interrupt_keeps_the_last_state_and_the_same_command_goes_on(
    error, status, cli, stop_after
):
    command = (*CAVITY, "flow.steps=100", "vtk=true", "animation=true", "frames=9")
    cli(*command, "out=whole")
    stop_after(10, error)
    cli(*command, "out=run", status=status)
    reached = read_json("run/metrics.json")["steps"]
    assert 0 < reached < 100
    cli(*CAVITY, f"flow.steps={reached}", "out=short")
    assert np.array_equal(np.load("run/fields.npz")["u"], np.load("short/fields.npz")["u"])

    assert f"from step {reached}" in cli(*command, "out=run").out
    assert_same_run("whole", "run")
    assert list(series("run")) == list(series("whole"))
    assert Path("run/animation.gif").read_bytes() == Path("whole/animation.gif").read_bytes()


@pytest.mark.parametrize("calls", [3, 4])
def test_an_interrupt_between_two_observations_loses_no_step(calls, cli, monkeypatch):
    command = (*CAVITY, "flow.steps=100", "vtk=true", "frames=25")
    cli(*command, "out=whole")
    advance, count = loop.advance, itertools.count(1)

    def interrupted(*arguments):
        done = advance(*arguments)
        if next(count) == calls:
            raise KeyboardInterrupt
        return done

    monkeypatch.setattr(loop, "advance", interrupted)
    monkeypatch.setattr("lbmlearn.kernels.stepper.stepper._WORK_PER_CALL", 1)
    cli(*command, "out=run", status=130)
    assert read_json("run/metrics.json")["steps"] == calls
    cli(*command, "out=run")
    assert_same_run("whole", "run")
    assert list(series("run")) == list(series("whole"))


def test_a_blow_up_goes_back_to_the_last_save(cli, monkeypatch):
    layer = ("simulate", "flow=shear_layer", "flow.size=16", "flow.speed=0.15", "flow.steps=1400")
    cli(*layer, "out=unsaved", status=1)
    monkeypatch.setattr(simulation, "_SAVE_SECONDS", 0)
    monkeypatch.setattr(simulation, "_SAVE_SHARE", np.inf)
    cli(*layer, "out=saved", status=1)
    assert_same_run("unsaved", "saved")


@pytest.mark.parametrize("name", ["taylor_green", "decaying_turbulence", "cavity", "kolmogorov"])
def test_pictures_frames_and_restarts_take_no_whole_copy(name, cli, monkeypatch):
    monkeypatch.delattr(Field, "whole")
    grid = f"flow={name}", "lattice=d3q19", "flow.size=8", "vtk=true", "animation=true", "frames=2"
    cli("simulate", *grid, "flow.steps=4", "out=a")
    assert "from step 4" in cli("simulate", "start=a", "flow.steps=8").out


@pytest.mark.parametrize("start", ["part", "part/populations.npz", "alone.npz"])
def test_a_restart_keeps_its_precision(start, cli):
    cli(*CAVITY, "dtype=float32", "flow.steps=40", "out=whole")
    cli(*CAVITY, "dtype=float32", "flow.steps=13", "out=part")
    shutil.copy("part/populations.npz", "alone.npz")
    assert "in float32" in cli(*CAVITY, f"start={start}", "flow.steps=40", "out=rest").out
    whole, rest = (np.load(f"{name}/populations.npz")["f_minus_w"] for name in ("whole", "rest"))
    assert rest.dtype == np.float32
    assert np.array_equal(whole, rest)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("version", [1, 2])
def test_stored_populations_go_on_in_either_precision(version, dtype, cli):
    stored = ROOT / "tests" / "fixtures" / "populations" / f"format_{version}.npz"
    shutil.copy(stored, "stored.npz")
    command = "simulate", "flow=cavity", "flow.size=6", "tau=0.8", "flow.steps=30"
    cli(*command, "out=whole")
    assert "from step 15" in cli(*command, "start=stored.npz", f"dtype={dtype}", "out=rest").out
    whole, rest = (np.load(f"{name}/fields.npz")["u"] for name in ("whole", "rest"))
    assert np.abs(whole - rest).max() < (1e-14 if (version, dtype) == (1, "float64") else 1e-8)


@pytest.mark.parametrize(("release", "name"), [(2, "stencil_periodic"), (3, "stencil_unguarded")])
def test_a_stored_run_goes_on_with_the_operator_that_had_its_name(release, name, cli):
    shutil.copytree(
        ROOT / "tests" / "fixtures" / f"release_0_{release}" / "stencil_cavity", "stored"
    )
    cli("simulate", "start=stored", "flow.steps=20", "out=rest")
    cavity = "flow=cavity", "flow.size=6", "flow.speed=0.01", "flow.steps=20", "engine=torch"
    cli("simulate", f"operator={name}", *cavity, "out=whole")
    whole, rest = (np.load(f"{name}/fields.npz")["u"] for name in ("whole", "rest"))
    assert np.abs(whole - rest).max() < 1e-14
    assert read_json("rest/metrics.json")["series"]["step"] == [0, 20]


@pytest.mark.parametrize(("size", "advice"), [(64, "fine enough"), (24, "try flow.size=")])
def test_a_run_says_whether_a_closure_pays_on_its_grid(size, advice, cli):
    turbulence = "flow=decaying_turbulence", "operator=stencil", "flow.steps=200"
    assert advice in cli("simulate", *turbulence, f"flow.size={size}").out
    assert "closure" not in cli("simulate", "flow.steps=10").out


def test_a_long_run_saves_as_it_goes(cli, stop_after, monkeypatch):
    monkeypatch.setattr(simulation, "_SAVE_SECONDS", 0)
    monkeypatch.setattr(simulation, "_SAVE_SHARE", np.inf)
    cli(*CAVITY, "out=whole")
    stop_after(5, before=lambda: Path("run/populations.npz").rename("as_if_killed.npz"))
    cli(*CAVITY, "out=run", status=130)
    assert "from step 20" in cli(*CAVITY, "start=as_if_killed.npz", "out=rest").out
    assert_same_run("whole", "rest")


def test_another_collision_takes_over_the_field_but_not_the_record(cli):
    cli(*CAVITY, "out=bgk")
    cli(*CAVITY, "collision=trt", "start=bgk", "out=trt")
    before, after = (read_json(f"{name}/metrics.json") for name in ("bgk", "trt"))
    assert after["series"]["step"][0] == before["steps"] < after["steps"]
    assert after["series"]["mean_speed"][0] == before["mean_speed"] != after["mean_speed"]


@pytest.mark.parametrize(
    ("flow", "change"),
    [
        ("jet", "flow.seed=5"),
        ("decaying_turbulence", "flow.peak=2.0"),
        ("decaying_turbulence", "flow.stream=[0.5,0]"),
        ("taylor_green", "flow.speed=0.02"),
        ("taylor_green", "flow.reynolds=3 tau=0.9"),
    ],
)
def test_a_restart_refuses_what_only_shapes_the_first_field(flow, change, cli):
    cli("simulate", f"flow={flow}", "flow.size=16", "flow.steps=4", "out=a")
    refusal = cli("simulate", "start=a", "flow.steps=8", *change.split(), "out=b", status=2)
    assert "would have no effect" in refusal.err
    assert not Path("b").exists()
    cli("simulate", "start=a", "flow.steps=8", "flow.reynolds=3", "out=b")
    assert read_json("b/metrics.json")["reynolds"] == pytest.approx(3)


def test_a_restart_may_change_the_speed_of_a_lid(cli):
    cli(*CAVITY, "flow.speed=0.01", "out=a")
    cli("simulate", "start=a", "flow.speed=0.02", "out=b")
    slow, fast = (read_json(f"{name}/metrics.json")["mean_speed"] for name in "ab")
    assert fast == pytest.approx(2 * slow, rel=0.01)


def test_the_frames_of_a_restart_are_those_of_the_whole_run(cli):
    cli(*CAVITY, "flow.steps=20", "vtk=true", "animation=true", "frames=2", "out=a")
    cli("simulate", "start=a", "flow.steps=40", "out=b")
    cli("simulate", "start=b/populations.npz", "flow.steps=5000", "out=c")  # it settles early
    first, last = vtk_velocity(series("a")[10]), read_json("c/metrics.json")["steps"]
    shutil.rmtree("a")
    assert list(series("c")) == [10, 20, 30, 40, (40 + last) // 2, last]
    assert np.array_equal(vtk_velocity(series("c")[10]), first)
    assert Image.open("c/animation.gif").n_frames == 6


def test_a_restart_says_that_the_earlier_run_kept_no_frames(cli):
    cli(*CAVITY, "flow.steps=20", "out=a")
    said = cli("simulate", "start=a", "flow.steps=40", "vtk=true", "frames=2", "out=b").out
    assert "The earlier run has no VTK series" in said
    assert list(series("b")) == [30, 40]


@pytest.mark.parametrize("frames", [60, 6])
def test_the_frames_and_the_amplitude_of_a_pulse(frames, cli):
    pulse = ("flow=channel", "flow.size=16", "flow.period=100", "flow.steps=6000")
    cli("simulate", *pulse, "vtk=true", f"frames={frames}", "out=run")
    nu, omega = 0.025 * 16 / 10, 2 * np.pi / 100
    k = 8 * np.sqrt(1j * omega / nu)
    womersley = abs(8 * nu * 0.025 / 16**2 / omega * (1 - np.tanh(k) / k))
    amplitude = read_json("run/metrics.json")["bulk_velocity_amplitude"]
    assert amplitude == pytest.approx(womersley, rel=0.02)
    bulk = [vtk_velocity(path)[:, 0].mean() / amplitude for path in series("run").values()]
    assert len(bulk) == frames
    assert (min(bulk), max(bulk)) == pytest.approx((-1, 1), abs=0.14)


def test_a_density_that_varies_is_named_with_its_cure(cli):
    x, y = np.mgrid[:100, :32]
    np.save("m.npy", (x >= 20) & (x < 68) & (x % 8 < 5) & ((y + 4 * (x // 8 % 2)) % 8 < 5))
    porous = ("simulate", "flow=obstacle", "flow.mask=m.npy", "flow.reynolds=2", "flow.steps=12000")
    fast = cli(*porous, "flow.speed=0.02", "out=fast")
    assert "physical" not in fast.out
    (warning,) = read_json("fast/metrics.json")["warnings"]
    assert re.match(r"the density varies by \d{3}%", warning)
    assert warning in fast.err
    assert "density" not in cli(*porous, re.search(r"flow.speed=[\d.]+", warning)[0]).err


def test_a_vortex_keeps_the_warning_of_its_first_density(cli):
    cli("simulate", "flow=taylor_green", "flow.speed=0.16", "out=run")
    (warning,) = read_json("run/metrics.json")["warnings"]
    assert "varies by 7%" in warning  # its whole range is 3 speed^2, or 7.7%


def test_a_filter_at_the_inlet_of_a_long_channel_is_named(cli):
    x, y = np.mgrid[:200, :16]
    np.save("m.npy", (x >= 2) & (x < 6) & (y % 8 > 0))
    mask = ("flow=obstacle", "flow.mask=m.npy", "flow.reynolds=10", "flow.speed=0.01")
    assert "the density varies" in cli("simulate", *mask, "flow.steps=3000").err


def test_a_flow_says_and_draws_its_setup_before_it_runs(cli, monkeypatch, stop_after):
    setup = Setup(["A note."], ["a doubt"], {"fluid": np.ones((8, 8), bool)})
    monkeypatch.setattr(Cavity, "setup", setup)
    stop_after(1, before=lambda: Path("run/setup.png").rename("early.png"))
    outcome = cli(*CAVITY, "out=run", status=130)
    assert "A note." in outcome.out
    assert "a doubt" in outcome.err
    assert read_json("run/metrics.json")["warnings"] == ["a doubt"]
    assert Image.open("early.png").width > 500


def test_a_start_that_does_not_fit_is_refused(cli):
    cli(*CAVITY, "flow.steps=20", "out=a")
    Path("cut.npz").write_bytes(Path("a/populations.npz").read_bytes()[:2000])
    flipped = bytearray(Path("a/populations.npz").read_bytes())
    flipped[-2000] ^= 1
    Path("flipped.npz").write_bytes(flipped)
    for options, message in {
        "start=flipped.npz": "wrong checksum",
        "start=a flow.steps=20": "already at step 20",
        "start=a flow.size=9": "shape (8, 8, 9)",
        "start=a flow=channel": "holds flow=cavity",
        "start=a/fields.npz": "no saved run",
        "start=cut.npz": "damaged",
        "start=gone": "gone",
    }.items():
        assert message in cli(*CAVITY, *options.split(), "out=b", status=2).err
    assert not Path("b").exists()


def test_float32_measures_the_viscosity_of_a_vortex_that_dies_out(cli):
    cli("simulate", "flow.size=16", "flow.speed=0.05", "dtype=float32", "out=run")
    assert read_json("run/metrics.json")["viscosity"] == pytest.approx(0.1689, rel=2e-3)


def test_float32_finds_the_steady_state_within_its_round_off(cli):
    channel = ("flow=channel", "flow.size=24", "flow.speed=0.05", "tau=0.52")
    for dtype in ("float64", "float32"):
        assert "is steady" in cli("simulate", *channel, f"dtype={dtype}", f"out={dtype}").out
    double, single = (read_json(f"{out}/metrics.json") for out in ("float64", "float32"))
    assert 0.6 * double["steps"] < single["steps"] <= double["steps"]
    assert single["bulk_velocity"] == pytest.approx(double["bulk_velocity"], rel=1e-3)


def test_the_index_of_a_long_series_is_whole_and_seldom_written(cli, monkeypatch):
    writes, write = [], Recorder._write_index
    monkeypatch.setattr(Recorder, "_write_index", lambda self: writes.append(write(self)))
    cli("simulate", "flow.size=8", "flow.steps=300", "frames=300", "vtk=true", "out=run")
    assert Path("run/series.pvd").read_text().count("<DataSet") == 300
    assert len(writes) < 60
