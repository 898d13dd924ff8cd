"""What `simulate` leaves behind: however it ends, and for the run that goes on from it."""

import itertools
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from lbmlearn.analysis import simulation
from support import read_json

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


def test_a_start_that_does_not_fit_is_refused(cli):
    cli(*CAVITY, "flow.steps=20", "out=a")
    Path("cut.npz").write_bytes(Path("a/populations.npz").read_bytes()[:2000])
    for options, message in {
        "start=a flow.steps=20": "already at step 20",
        "start=a flow.size=9": "shape (8, 8, 9)",
        "start=a flow=channel": "holds flow=cavity",
        "start=a/fields.npz": "no saved run",
        "start=cut.npz": "damaged",
        "start=gone": "gone",
    }.items():
        assert message in cli(*CAVITY, *options.split(), "out=b", status=2).err
    assert not Path("b").exists()
