"""`data=fields`: a closure from the user's own velocity snapshots."""

import logging
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from pytorch_lightning import Trainer

import lbmlearn
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.time_step import choose_time_step
from lbmlearn.data.trajectories import Reference, states
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.lattice import D2Q9, D3Q27, viscosity
from navier_stokes import solve
from support import NO_FLOWS, collision, flow, read_json, weights

TAU, GRID, STEPS = 0.506, 24, 160
CELL, STEP = 2e-3, 5e-4  # of the coarse grid, in metres and seconds
UNITS = {"viscosity": viscosity(TAU) * CELL**2 / STEP, "spacing": CELL / 2, "interval": 8 * STEP}
TERMS = ["xx = ux ux_xx", "xy = ux_y ux_x", "xy = ux uy_yy", "xyy = ux_yy"]
NETWORK = {"name": "stencil", "terms": TERMS, "held": ["bulk", "higher"]}
TRAIN = ("train", "experiment=stencil", "data=fields", "logger=csv", *NO_FLOWS)


def turbulence(seed, lattice=D2Q9, size=GRID, peak=2.0):
    options = {"size": size, "speed": 0.08, "peak": peak, "seed": seed, "steps": STEPS}
    return flow("decaying_turbulence", TAU, lattice, **options)


def spectral_run(coarse, snapshots=STEPS // 8 + 1):
    u = coarse.lattice.velocity(coarse.refined(2).initial()).numpy() * CELL / STEP
    return solve(u, *UNITS.values(), snapshots, substeps=2)


@pytest.fixture(scope="module")
def runs():
    return [spectral_run(turbulence(seed)) for seed in range(4)]


@pytest.fixture(scope="module")
def box():
    """The velocity and the solid cells of a box with a block, on twice the coarse grid."""
    fine = flow("box", 0.56, size=48, block=True, peak=3.0).refined(2)
    run = states(make_stepper(fine, collision(tau=0.62), "auto"), fine.initial(), range(0, 321, 16))
    return np.array([state.moments()[1].numpy().copy() for state in run]), ~fine.fluid.numpy()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(*runs):
    for number, run in enumerate(runs):
        np.save(f"run{number}.npy", run)


def load(path="run*.npy", lattice=D2Q9, tau_range=(0.5005, 0.56), **options):
    source = SOURCES.build({"name": "fields", "path": path, "grid": GRID, **UNITS, **options})
    return source.load(Request(collision(lattice=lattice), 0, tau_range, estimate_tau=True))


def overrides(**options):
    given = {"path": "run*.npy", "grid": GRID, "stable_speed": "null", **UNITS, **options}
    return [f"data.{key}={value}" for key, value in given.items()]


def velocities(windows):
    return torch.cat([reference.trajectory.u for reference in windows.references])


def fit(operator, data, epochs):
    module = lbmlearn.TrajectoryModule(operator, optimizer="levenberg_marquardt", iterations=1)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    Trainer(max_epochs=epochs, accelerator="cpu", limit_val_batches=0, **quiet).fit(module, data)
    return module.operator


def test_a_spectral_solver_teaches_as_well_as_our_own_references(runs, tmp_path):
    save(*runs)
    one = {"name": "decaying_turbulence", "speed": 0.08, "peak": 2.0, "steps": STEPS}
    parts = {"train": {"a": one, "b": one}, "validation": {"a": one}, "test": {"a": one}}
    sources = [
        lbmlearn.TrajectoryDataModule("mixture", tau=TAU, grid=GRID, **parts),
        lbmlearn.TrajectoryDataModule("fields", path="run*.npy", grid=GRID, **UNITS),
    ]
    unseen = [Reference(turbulence(seed), collision(), 4, "auto", tmp_path) for seed in (7, 8)]

    def error(operator):
        return np.mean([reference.error(operator) for reference in unseen])

    own, theirs = (error(fit(lbmlearn.make_operator(network=NETWORK), x, 4)) for x in sources)
    untrained = error(collision("central_mrt"))
    assert theirs < 1.2 * own
    assert theirs < 0.7 * untrained


def test_train_and_use_from_the_command_line(cli, runs, tmp_path):
    save(*runs)
    path = tmp_path / "run*.npy"
    network = f"network.terms={TERMS}", "network.taus=[0.501,0.51]"
    said = cli(*TRAIN, "out=run", *overrides(path=path), *network, "recipe.epochs=2").out
    for fact in ("24 x 24", "tau is 0.506", "(Mach 0.14)", "training: 2 of 2 windows", "PASS"):
        assert fact in said
    card = lbmlearn.load("run").card
    assert (card.tau, card.tau_range, card.teacher) == (pytest.approx(TAU), None, None)
    assert "npy" not in card.model_dump_json()

    evaluate = ("evaluate", "operator=run", *NO_FLOWS)
    assert "+data.path=" in cli(*evaluate, status=2).err
    cli(*evaluate, f"+data.path={path}", "out=again")
    errors = [read_json(f"{out}/metrics.json")["test/velocity_error"] for out in ("run", "again")]
    assert errors[0] == errors[1]
    compare = ("compare", "operator=run", "suite=trained", "rivals=[central_mrt]", "tuning=4")
    assert "central_mrt: velocity_error" in cli(*compare, f"+data.path={path}").out
    assert "trained for tau=0.506" in cli("simulate", "operator=run", "tau=0.503", status=2).err


def test_a_pretrained_closure_is_tuned_further(runs):
    save(runs[0])
    start = lbmlearn.load("stencil")
    data = lbmlearn.TrajectoryDataModule("fields", path="run0.npy", grid=GRID, **UNITS)
    before = data.splits.train.error(start), weights(start)
    tuned = fit(start, data, 1)
    assert data.splits.train.error(tuned) < before[0]
    assert 0 < (weights(tuned) - before[1]).norm() < before[1].norm()
    assert (tuned.card.tau, tuned.card.tau_range) == (pytest.approx(TAU), None)


def test_the_units_are_those_of_the_lattice_that_made_the_snapshots(box, caplog):
    """A closure that starts from central moments follows the box, walls and block and all."""
    u, solid = box
    np.savez("box.npz", u=np.where(solid[..., None], np.nan, 3 * u), solid=solid)
    units = {"viscosity": viscosity(0.62) * 0.3, "spacing": 0.1, "interval": 16 * 0.1 / 3}
    options = {"mask": "box.npz", "walls": ["x", "y"], "grid": 48, "tau_range": None}
    splits = load("box.npz", **units, **options)
    assert splits.tau == pytest.approx(0.56)
    assert splits.train.error(collision("central_mrt")) < 0.02
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


def test_an_oblong_grid_may_have_walls_across_one_axis():
    """A shear wave between two walls decays as `exp(-nu k^2 t)`."""
    k, times = np.pi / (32 * UNITS["spacing"]), UNITS["interval"] * np.arange(12)
    profile = 0.32 * np.sin(np.pi * (np.arange(32) + 0.5) / 32)
    u = np.zeros((12, 48, 32, 2))
    u[..., 0] = np.exp(-UNITS["viscosity"] * k**2 * times)[:, None, None] * profile
    save(u)
    splits = load(walls=["y"])
    assert splits.train.references[0].flow.shape == (24, 16)
    assert splits.train.error(collision("central_mrt")) < 1e-3


def test_three_dimensions():
    save(spectral_run(turbulence(0, D3Q27, 12, peak=1.0), snapshots=5))
    splits = load(lattice=D3Q27, grid=12)
    assert splits.tau == pytest.approx(TAU, abs=1e-3)
    error = splits.train.error(collision("central_mrt", lattice=D3Q27))
    u = velocities(splits.train)
    assert error < (u[1] - u[0]).norm() / u[0].norm() / 2


def test_whole_runs_are_held_out_or_else_the_end_of_each(runs):
    save(*runs)
    whole, alone = load(), load("run3.npy")
    assert [len(part) for part in (whole.train, whole.validation, whole.test)] == [2, 1, 1]
    parts = [velocities(part) for part in (alone.train, alone.validation, alone.test)]
    joined = torch.cat([parts[0], parts[1][1:], parts[2][1:]])
    torch.testing.assert_close(joined, velocities(whole.test))
    short = load(unroll=50, size=3).train
    assert len(short) == 3
    assert all(window.steps <= 50 for window in short.items)


def test_each_run_may_have_a_mask_of_its_own(box):
    u, solid = box
    for number, flip in enumerate((1, -1, 1)):
        np.savez(f"box{number}.npz", u=u[:, ::flip] * (flip, 1), solid=solid[::flip])
    units = {"viscosity": viscosity(0.62), "spacing": 1, "interval": 16, "tau_range": None}
    splits = load("box*.npz", mask="box*.npz", walls=["x", "y"], **units)
    first, mirrored = (part.references[0].flow.fluid for part in (splits.train, splits.validation))
    assert torch.equal(first.flip(0), mirrored)
    assert not torch.equal(first, mirrored)


def _folder(u):
    Path("snapshots").mkdir()
    for time, snapshot in enumerate(u):
        np.save(f"snapshots/u_{10 * time}.npy", snapshot)
    return {"path": "snapshots"}


def _components_first(u):
    with h5py.File("u.h5", "w") as file:
        file["tasks/velocity"], file["time"] = u.transpose(0, 3, 2, 1), np.arange(len(u))
    return {"path": "u.h5", "key": "tasks/velocity", "axes": "tcyx"}


def _matlab(u):
    scipy.io.savemat(
        "u.mat", {"U": np.moveaxis(u[..., 0], 0, -1), "V": np.moveaxis(u[..., 1], 0, -1)}
    )
    return {"path": "u.mat", "key": ["U", "V"], "axes": "xyt"}


def _matlab_7_3(u):
    with h5py.File("u.mat", "w", userblock_size=512) as file:
        file["u"] = u.T
    return {"path": "u.mat"}


@pytest.mark.parametrize("write", [_folder, _components_first, _matlab, _matlab_7_3])
def test_every_layout_gives_the_same_windows(runs, write):
    save(runs[0])
    assert torch.equal(velocities(load(**write(runs[0])).train), velocities(load().train))


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda u: np.moveaxis(u, -1, 1), {}, "set data.axes=tcxy"),
        (lambda u: u.swapaxes(1, 2), {}, "if the axes are reversed"),
        (lambda u: u, {"lattice": D3Q27}, "needs lattice=d2q9"),
        (lambda u: u, {"axes": "txy"}, "each letter of txyc"),
        (lambda u: np.where(u == u[5].max(), np.nan, u), {}, r"snapshot 5 .* 1 cells are NaN"),
        (lambda u: u[:3], {}, "has 3 snapshots"),
        (lambda u: u[:0], {}, "has no snapshots"),
        (lambda u: 0 * u, {}, "at rest"),
        (lambda u: u[:, :32, :32], {}, "periodic along"),
        (lambda u: np.pad(u, [(0, 0), (0, 1), (0, 1), (0, 0)], "wrap"), {}, r"data.halo=\[0,1\]"),
        (lambda u: u, {"walls": ["y"]}, "Walls must rest"),
        (lambda u: u, {"walls": ["z"]}, "no such axis"),
        (lambda u: u, {"grid": 64}, "finer than the snapshots"),
        (lambda u: u, {"viscosity": 1e-7}, "even at Mach 0.3 tau is only 0.5000"),
        (lambda u: u, {"viscosity": 1e-2, "check": False}, "resolves the flow"),
        (lambda u: u, {"interval": 1.0, "check": False}, "more than a window"),
        (lambda u: u, {"interval": 1.0}, "Set data.interval=0.004"),
        (lambda u: u, {"path": "absent"}, "data.path=absent is no file"),
    ],
)
def test_wrong_snapshots_are_refused_with_the_cause(runs, spoil, options, cause):
    save(spoil(runs[0]))
    with pytest.raises(InputError, match=cause):
        load(**options)


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda solid: solid[1:], {}, r"its grid is \(95, 96\), and the snapshots' \(96, 96\)"),
        (lambda solid: np.roll(solid, 1, 0), {}, "partly solid, .* These fit: 96\\."),
        (lambda solid: solid, {"grid": 40}, "whole blocks, .* These fit: 96, 48, 24"),
        (lambda solid: solid, {"walls": ["x"]}, "rests at both ends of y"),
        (lambda solid: solid, {"mask": None}, "at rest beside moving"),
    ],
)
def test_wrong_walls_are_refused_with_the_cause(box, spoil, options, cause):
    u, solid = box
    save(u * ~solid[..., None])
    np.save("solid.npy", spoil(solid))
    with pytest.raises(InputError, match=cause):
        load(**{"mask": "solid.npy", "walls": ["x", "y"], **options})


def test_a_wrong_viscosity_shows_in_the_energy(runs, caplog):
    save(runs[0])
    load()
    assert "times the energy" not in caplog.text
    load(viscosity=UNITS["viscosity"] / 2)
    assert "run0.npy loses 2" in caplog.text


@pytest.mark.parametrize(
    ("travel", "diffusion", "taus", "expected"),
    [
        (1.6, 0.04, (0.5005, 0.56), (1, 20, 0.08, 0.506)),
        (0.016, 0.0004, (0.5005, 0.56), (100, 20, 0.08, 0.506)),  # every step was saved
        (1.6, 0.8, (0.5005, 0.56), (1, 40, 0.04, 0.56)),  # thick, so slower
        (1.6, 1 / 600, (0.5005, 0.56), (1, 10, 0.16, 0.5005)),  # thin, so faster
        (1.6, 0.04, (0.5032, 0.5032), (2, 75, 3.2 / 75, 0.5032)),
    ],
)
def test_the_time_step_gives_way_to_tau(travel, diffusion, taus, expected):
    step = choose_time_step(travel, diffusion, 0.08, taus, 1000)
    assert (step.skip, step.steps, step.speed, step.tau) == pytest.approx(expected)
