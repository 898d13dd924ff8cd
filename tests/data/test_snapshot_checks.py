"""Each snapshot must lead to the next: what is refused, with which cure, and what never is."""

import logging
import re

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.data.trajectories import states
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.incompressible import Spectral
from lbmlearn.lbm.lattice import D2Q9, D3Q27
from snapshots import CELLS, TIMES, UNITS, H, load, on_faces, run, wave
from support import collision, flow


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(problem, scheme, interval, count=12):
    """Snapshots in the lattice's units, with the options that say so."""
    times, tau = range(0, interval * count, interval), problem.scales.tau
    stepper = make_stepper(problem, scheme.at_tau(tau))
    found = zip(states(stepper, problem.initial(), times), times, strict=True)
    u = np.array([problem.moments(state, time)[1].numpy().copy() for state, time in found])
    units = {"viscosity": problem.scales.nu, "spacing": 1, "interval": interval}
    return u, units | {"tau_range": None, "grid": problem.shape[0] // 2}


@pytest.fixture(scope="module")
def turbulence():
    return record(
        flow("decaying_turbulence", 0.504, size=96, speed=0.08), Spectral(D2Q9, 1), 40, 30
    )


@pytest.fixture(scope="module")
def box():
    problem = flow("box", 0.56, size=48, block=True, peak=3.0).refined(2)
    u, units = record(problem, collision(), 32)
    return u, ~problem.fluid.numpy(), units | {"walls": ["x", "y"]}


def refusal(u, **options):
    np.save("u.npy", u)
    with pytest.raises(InputError) as raised:
        load("u.npy", **options)
    return str(raised.value)


def half_written(u):
    u = u.copy()
    u[25, len(u[0]) // 2 :] = 0
    return u


def stretched():
    x, y = H * CELLS[:, None] - 0.5 * TIMES[:, None, None], 2 * H * CELLS
    return np.stack([0.5 + 2 / 1.33 * np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)], -1) / 2


@pytest.mark.parametrize(
    ("u", "cure"),
    [
        (lambda: on_faces(0.5), "data.staggered=upper"),
        (lambda: on_faces(-0.5), "data.staggered=lower"),
        (lambda: run(i=np.arange(-1, 65)), "data.halo=1"),
        (lambda: run(i=np.arange(-3, 67)), "data.halo=3"),
        (lambda: 2 * run(), "data.scale=0.5"),
        (lambda: 10 * run(), "data.scale=0.1"),
        (stretched, "dy = 1.33 dx"),
        (lambda: run()[::-1], "the order is reversed"),
        (lambda: run(np.r_[TIMES[:21], TIMES[15:]]), "it repeats u.npy, snapshot 15"),
        (lambda: run(np.delete(TIMES, 25)), "snapshot 25 (counted from 0) does not follow"),
        (lambda: half_written(run()), "snapshot 25 (counted from 0): its divergence"),
    ],
)
def test_a_fault_in_a_smooth_wave_is_named(u, cure):
    assert cure in refusal(u())


def on_upper_faces(u):
    k = np.exp(1j * np.pi * np.fft.fftfreq(u.shape[1]))
    along = (k[:, None], k)
    return np.stack([np.fft.ifft2(along[n] * np.fft.fft2(u[..., n])).real for n in (0, 1)], -1)


@pytest.mark.parametrize(
    ("spoil", "cure"),
    [
        (on_upper_faces, "data.staggered=upper"),
        (lambda u: np.pad(u, [(0, 0), (1, 1), (1, 1), (0, 0)], "wrap"), "data.halo=1"),
        (lambda u: u / 100, "data.scale=100"),
        (lambda u: u[::2], "data.interval=80"),
        (lambda u: np.delete(u, 20, 0), "it lies 2 intervals later"),
        (lambda u: u[np.r_[:10, 11, 10, 12:30]], "snapshot 10 (counted from 0) does not follow"),
        (lambda u: np.r_[u, np.roll(u, 30, 1)], "Does another run begin there?"),
        (half_written, "written only in part"),
    ],
)
def test_a_fault_in_turbulence_is_named(turbulence, spoil, cure):
    u, units = turbulence
    assert cure in refusal(spoil(u), **units)


def test_two_runs_in_one_folder_are_refused_where_the_second_begins():
    for name, shift in (("a", 0), ("b", 20)):
        for n, t in enumerate(TIMES):
            np.save(f"{name}_{n}.npy", wave(t, shift))
    with pytest.raises(InputError, match=r"b_0\.npy does not follow"):
        load(".")


def test_the_vorticity_needs_its_stream():
    x, y = H * CELLS[:, None] - 0.5 * TIMES[:, None, None], H * CELLS - 0.25 * TIMES[:, None, None]
    vorticity = 1.25 * np.exp(-0.01 * TIMES)[:, None, None] * np.sin(x) * np.sin(2 * y)
    assert "data.stream=[0.5,0.25]" in refusal(vorticity, vorticity=True)


def test_a_profile_that_is_its_own_mirror_image_has_no_ghost_cells():
    profile = np.outer(np.exp(-2e-3 * TIMES), np.cos(H * (CELLS + 0.5)))
    np.save("u.npy", np.multiply.outer(profile[:, None].repeat(64, 1), [1, 0]))
    assert load("u.npy").train.error(collision("central_mrt")) < 1e-3


def test_a_mask_over_moving_fluid_is_named():
    np.save("mask.npy", np.pad(np.ones((8, 8)), 28))
    assert "covers fluid that moves" in refusal(run(), mask="mask.npy")


def test_an_unmasked_body_is_named_though_it_holds_noise(box):
    u, solid, units = box
    noise = 1e-9 * np.random.default_rng(0).normal(size=u.shape)
    assert "mark them in data.mask" in refusal(np.where(solid[..., None], noise, u), **units)


def test_a_wrong_unit_is_named_between_walls(box):
    u, solid, units = box
    np.save("solid.npy", solid)
    cure = re.search(r"Set data.scale=([\d.]+)", refusal(10 * u, mask="solid.npy", **units))
    assert float(cure[1]) == pytest.approx(0.1, rel=0.03)


def lbmpy_run():
    from lbmpy import LBMConfig
    from lbmpy.scenarios import create_fully_periodic_flow

    problem = flow("decaying_turbulence", 0.51, size=64, speed=0.08, peak=3.0)
    config = LBMConfig(relaxation_rate=1 / 0.51, compressible=True)
    scenario = create_fully_periodic_flow(
        D2Q9.velocity(problem.initial()).numpy(), lbm_config=config
    )
    u = np.array([scenario.run(30) or np.array(scenario.velocity[:, :]) for _ in range(12)])
    return u, {"viscosity": problem.scales.nu, "spacing": 1, "interval": 30, "tau_range": None}


def between_walls(lattice, size, interval):
    u, units = record(
        flow("box", 0.54, lattice, size=size, peak=2.0), collision(lattice=lattice), interval
    )
    return u, units | {"walls": list("xyz"[: lattice.d])}


def periodic(scheme, interval, size=64, **options):
    return record(
        flow("decaying_turbulence", 0.505, scheme.lattice, size=size, speed=0.08, **options),
        scheme,
        interval,
    )


CLEAN = {
    "ours": lambda: periodic(collision("central_mrt"), 30),
    "every step": lambda: periodic(collision("central_mrt"), 1),
    "far apart": lambda: periodic(collision("central_mrt"), 300),
    "rough": lambda: periodic(collision("central_mrt"), 30, slope=3),
    "spectral": lambda: periodic(Spectral(D2Q9, 1), 30),
    "lbmpy": lbmpy_run,
    "walls": lambda: between_walls(D2Q9, 64, 30),
    "walls, close": lambda: between_walls(D2Q9, 64, 3),
    "3D": lambda: periodic(collision("central_mrt", lattice=D3Q27), 20, 24, peak=1.5),
    "3D, spectral": lambda: periodic(Spectral(D3Q27, 1), 20, 24, peak=1.5),
    "3D, walls": lambda: between_walls(D3Q27, 24, 20),
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_snapshots_pass_without_a_warning(name, caplog):
    u, units = CLEAN[name]()
    for dtype in ("float32", "float16"):
        np.save("u.npy", u.astype(dtype))
        assert len(load("u.npy", lattice="d2q9" if u.ndim == 4 else "d3q27", **units).train)
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


@pytest.fixture(scope="module")
def forced():
    """In the units of Kochkov and others, with ten times their viscosity."""
    problem = flow("forced_turbulence", None, size=64, reynolds=200 * np.pi)
    u, _ = record(problem, Spectral(D2Q9, 1), 40, 40)
    return u / problem.scales.speed, {"viscosity": 0.01, "interval": 0.125, "drag": 0.1}


@pytest.mark.parametrize("force", [{"force": "kolmogorov"}, {"force_path": "force.npy"}])
def test_a_forced_flow_is_followed_with_its_force(forced, force, caplog):
    u, units = forced
    np.save("u.npy", u)
    np.save("force.npy", np.broadcast_to(np.sin(4 * H * CELLS)[:, None] * [1, 0], (64, 64, 2)))
    told, untold = (load("u.npy", **units, **x).train for x in (force, {"check": False}))
    stencil = lbmlearn.load("stencil")
    assert told.error(stencil) < 0.1 * untold.error(stencil)
    assert not [record for record in caplog.records if record.levelno > logging.INFO]


@pytest.mark.parametrize("force", [None, {"name": "kolmogorov", "waves": 3}])
def test_a_missing_or_wrong_force_is_refused(forced, force):
    u, units = forced
    assert "data.force" in refusal(u, force=force, **units)


def test_a_stated_range_of_tau_is_trained_on_and_claimed():
    np.save("u.npy", run())
    options = {"path": "u.npy", "grid": 32, "unroll": 60, "taus": (0.5015, 0.504), **UNITS}
    data = lbmlearn.TrajectoryDataModule("fields", **options)
    taus = torch.tensor([x.flow.scales.tau for x in data.splits.train.references])
    assert data.description["tau_range"] == (0.5015, 0.504)
    assert 0.5015 <= taus.min() < 0.5016
    assert 0.5038 < taus.max() <= 0.504
    assert data.splits.train.error(lbmlearn.load("stencil")) < 1e-3
