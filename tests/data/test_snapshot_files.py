"""Snapshots as people store them: each layout must give what a plain array does."""

import mmap
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import lbmlearn
from lbmlearn.data.readers.layout import Layout
from lbmlearn.data.readers.snapshots import find_runs
from lbmlearn.errors import InputError
from snapshots import CELLS, TIMES, UNSTATED, H, load, on_faces, run, velocities, wave

X = H * CELLS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plain(*runs):
    for number, u in enumerate(runs or [run()]):
        np.save(f"plain{number}.npy", u)
    return velocities(load("plain*.npy"))


def dataset(u, /, dims=("time", "x", "y"), **attrs):
    variables = {name: (dims, u[..., n], attrs.get(name)) for n, name in enumerate("uv")}
    return xarray.Dataset(variables, {"time": TIMES, "x": X, "y": X})


def staggered_up():
    np.save("u.npy", on_faces(0.5))
    return {"path": "u.npy", "staggered": "upper"}


def ghost_layer():
    np.save("u.npy", run(i=np.arange(-1, 65)))
    return {"path": "u.npy", "halo": 1}


def unequal_faces():
    i = np.arange(65)
    np.savez("u.npz", u=run(ox=-0.5, i=i)[:, :, :64, 0], v=run(oy=-0.5, i=i)[:, :64, :, 1])
    return {"path": "u.npz"}


def decimal_names():
    for t in TIMES:
        np.save(f"u_{2.5 * t:g}.npy", wave(t))
    return {"path": "u_*.npy"}


def restart():
    times = np.r_[TIMES[:21], TIMES[15:]]
    np.savez("u.npz", u=run(times), time=times)
    return {"path": "u.npz", "interval": None}


def dataset_for_each_time():
    with h5py.File("u.h5", "w") as file:
        for step, t in enumerate(TIMES):
            file[f"step_{50 * step}/u"], file[f"step_{50 * step}/p"] = wave(t), np.zeros((64, 64))
            file[f"step_{50 * step}"].attrs["time"] = t
    return {"path": "u.h5", "interval": None}


def group_of_times():
    with h5py.File("u.h5", "w") as file:
        for t in TIMES:
            file[f"ux/{t:g}"], file[f"uy/{t:g}"] = wave(t).transpose(2, 0, 1)
    return {"path": "u.h5"}


def vorticity():
    x, y = X[:, None] - 0.5 * TIMES[:, None, None], 2 * (X - 0.25 * TIMES[:, None, None])
    np.savez("u.npz", omega=1.25 * np.exp(-0.01 * TIMES)[:, None, None] * np.sin(x) * np.sin(y))
    return {"path": "u.npz", "stream": (0.5, 0.25)}


def slash_in_npz():
    np.savez("u.npz", **{"run/u": run(), "run/p": np.zeros(3)})
    return {"path": "u.npz", "key": "run/u"}


def jax_cfd():
    offsets = {"u": {"offset": (1.0, 0.5)}, "v": {"offset": (0.5, 1.0)}}
    dataset(on_faces(0.5), **offsets).expand_dims("sample").to_netcdf("u.nc")
    return {"path": "u.nc", **UNSTATED}


def faces_by_coordinates():
    u, coordinates = on_faces(-0.5), {"time": TIMES, "x": X, "y": X}
    variables = {"u": (("time", "x_f", "y"), u[..., 0]), "v": (("time", "x", "y_f"), u[..., 1])}
    xarray.Dataset(variables, coordinates | {"x_f": X - H / 2, "y_f": X - H / 2}).to_netcdf("u.nc")
    return {"path": "u.nc", **UNSTATED}


def packed():
    packing = {"dtype": "int32", "scale_factor": 1e-9, "add_offset": 0.5, "_FillValue": -(2**31)}
    dataset(run()).to_netcdf("u.nc", encoding={"u": packing, "v": packing})
    return {"path": "u.nc", **UNSTATED}


def packed_and_called_hdf5():
    return packed() | {"path": Path("u.nc").rename("u.h5")}


def zarr_with_y_first_and_falling():
    falling = dataset(run()).transpose("time", "y", "x").isel(y=slice(None, None, -1))
    falling.to_zarr("u.zarr", consolidated=False)
    return {"path": "u.zarr", **UNSTATED}


def a_netcdf_for_each_time():
    for n in range(len(TIMES)):
        dataset(run()).isel(time=[n]).to_netcdf(f"u_{n}.nc")
    return {"path": "u_*.nc", **UNSTATED}


@pytest.mark.parametrize(
    "write",
    [
        *(staggered_up, ghost_layer, unequal_faces, decimal_names, restart, dataset_for_each_time),
        *(group_of_times, vorticity, slash_in_npz, jax_cfd, faces_by_coordinates, packed),
        *(packed_and_called_hdf5, zarr_with_y_first_and_falling, a_netcdf_for_each_time),
    ],
)
def test_each_layout_gives_the_plain_arrays_windows(write):
    np.testing.assert_allclose(velocities(load(**write())), plain(), atol=1e-9)


def test_the_stencil_follows_staggered_snapshots_as_it_does_clean_ones():
    assert load(**staggered_up()).train.error(lbmlearn.load("stencil")) < 4e-4


def the_well(file, u):
    file["t1_fields/velocity"], file["t0_fields/pressure"] = u, u[..., 0]
    file["dimensions/time"], file["dimensions/x"], file["dimensions/y"] = TIMES, X, X


def pdebench(file, u):
    file["Vx"], file["Vy"], file["density"] = u[..., 0], u[..., 1], np.ones(u.shape[:-1])
    file["t-coordinate"], file["x-coordinate"], file["y-coordinate"] = np.r_[TIMES, 4.1], X, X


@pytest.mark.parametrize("write", [the_well, pdebench])
def test_several_runs_lie_in_one_array(write):
    runs = np.array([run(ox=n) for n in range(3)])
    with h5py.File("u.h5", "w") as file:
        write(file, runs)
    np.testing.assert_allclose(velocities(load("u.h5", **UNSTATED)), plain(*runs), atol=1e-12)


def test_our_own_vtk_series_is_read_with_its_block(cli):
    box = ("flow=box", "flow.size=48", "flow.block=true", "flow.peak=3", "flow.steps=200")
    cli("simulate", *box, "tau=0.62", "vtk=true", "frames=10", "out=box")
    options = {"viscosity": 0.04, "walls": ["x", "y"], "grid": 48, "tau_range": None, **UNSTATED}
    last = load("box/series.pvd", **options).test.references[-1].flow
    saved = np.load("box/fields.npz")["u"]
    np.testing.assert_allclose(last.u[-1] * last.interval / 20, saved, atol=1e-12)
    assert (last.fluid.numpy() == saved.any(-1)).all()


def test_a_temperature_is_not_taken_for_the_time():
    np.savez("u.npz", u=run(), T=np.ones((41, 64, 64)))
    np.testing.assert_allclose(velocities(load("u.npz")), plain())


def test_what_a_file_does_not_say_is_asked_for():
    np.save("u.npy", run())
    with pytest.raises(InputError, match=r"u.npy has no coordinates, so data.spacing is needed"):
        load("u.npy", **UNSTATED)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x.assign_coords(y=1.33 * X), "cells are from 0.09817 to 0.1306 wide"),
        (lambda x: x.drop_isel(time=25), r"snapshot 25 .* lies 0.2 after the snapshot before it"),
    ],
)
def test_uneven_coordinates_are_refused(spoil, cause):
    spoil(dataset(run())).to_netcdf("u.nc")
    with pytest.raises(InputError, match=cause):
        load("u.nc", **UNSTATED)


def test_a_missing_compression_plugin_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File("u.h5", "w") as file:
        file.create_dataset("u", data=run(), compression=32999, allow_unknown_filter=True)
    with pytest.raises(InputError, match=r"HDF5 plugin 32999, .* pip install hdf5plugin"):
        load("u.h5")


@pytest.mark.parametrize("name", ["u.nc", "u.vti", "u.pvd", "u.zarr/zarr.json"])
def test_a_damaged_file_is_named(name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("<half")
    with pytest.raises(InputError, match=r"u\.\w+.* cut off, damaged"):
        load(name.split("/")[0])


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_snapshots_that_were_read_do_not_stay_in_memory():
    def megabytes():
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6

    np.save("u.npy", np.ones((100, 256, 256, 2)))  # of 105 MB
    (stored,) = find_runs(Path("u.npy"), Layout(2))
    held = [megabytes() for _ in stored.read()]
    assert len(held) == 100
    assert held[-1] - held[0] < 20
