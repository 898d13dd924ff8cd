"""Dumps in several files, MATLAB's files, and masks."""

import sys

import h5py
import numpy as np
import pytest
import scipy.io

from dumps import everything, load
from lbmlearn.errors import InputError
from support import collision, pairs

DATA = pairs(collision("trt", 0.7), 240)
PRE, POST = (f.view(3, 8, 10, 9).numpy() for f in (DATA.pre, DATA.post))
STEPS = (0, 9, 10)
SOLID = np.arange(80).reshape(8, 10) % 7 == 0


@pytest.fixture(autouse=True)
def expected(tmp_path, monkeypatch):
    """What one file with all the steps gives."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dump").mkdir()
    np.savez("all.npz", f_pre=PRE, f_post=POST)
    return everything(load("all.npz"))


def save_text(path, f):
    header = "x,y," + ",".join(f"f{i}" for i in range(9)) + "\nm,m" + ",lu" * 9
    np.savetxt(path, np.c_[np.zeros((80, 2)), f.reshape(80, 9)], delimiter=",", header=header)


def write(pre_name, post_name, save=np.save):
    for step, pre, post in zip(STEPS, PRE, POST, strict=True):
        save(f"dump/{pre_name.format(step)}", pre)
        save(f"dump/{post_name.format(step)}", post)


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (("fpre_{}", "fpost_{}"), {"path": "dump/fpre_*.npy", "post_path": "dump/fpost_*.npy"}),
        (("f0_{}", "f1_{:04}"), {"path": "dump/f0_*", "post_path": "dump/f1_*"}),
        (("fpre_{}", "fpost_{}"), {"path": "dump"}),
        (("{}_preCollision", "{}_postCollision"), {"path": "dump/*.npy"}),
    ],
)
def test_steps_are_paired_by_name(names, options, expected):
    write(*names)
    np.save("dump/pressure_0.npy", SOLID)
    assert np.array_equal(everything(load(**options)), expected)


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        ("txt", lambda path, f: np.savetxt(path, f.reshape(80, 9))),
        ("csv", save_text),
        ("mat", lambda path, f: scipy.io.savemat(path, {"f": f})),
    ],
)
def test_a_file_for_each_side_in_other_formats(suffix, save, expected):
    write(f"f_pre{{}}.{suffix}", f"f_post{{}}.{suffix}", save)
    assert np.array_equal(everything(load("dump")), expected)


def test_a_step_without_its_partner_is_named(tmp_path):
    write("fpre_{}", "fpost_{}")
    (tmp_path / "dump/fpost_9.npy").rename("dump/fpost_11.npy")
    with pytest.raises(InputError, match=r"fpre_9\.npy has no partner"):
        load("dump")
    with pytest.raises(InputError, match=r"data\.post_path=dump/g\* is not a file"):
        load("dump", post_path="dump/g*")


def test_a_fault_names_its_file_and_cell(tmp_path):
    write("fpre_{}", "fpost_{}")
    np.save("dump/fpost_10.npy", np.where(SOLID[..., None], PRE[2], POST[2]))
    with pytest.raises(InputError, match=r"12 of 240 .* cell \(0, 0\), \(0, 7\).*fpre_10\.npy"):
        load("dump")
    (tmp_path / "dump/fpost_9.npy").write_bytes(b"\x93NUMPY")
    with pytest.raises(InputError, match=r"fpost_9\.npy: it is cut off"):
        load("dump")


@pytest.mark.parametrize("mask", [SOLID, np.stack([SOLID] * 3) * 255, SOLID[None] * 1.0])
def test_a_mask_leaves_its_cells_out(mask):
    np.savez("clean.npz", f_pre=PRE[:, ~SOLID], f_post=POST[:, ~SOLID])
    np.savez("dump/walls.npz", f_pre=PRE, f_post=np.where(SOLID[..., None], np.nan, POST))
    np.save("dump/mask.npy", mask)
    masked = load("dump", mask="dump/mask.npy")
    assert np.array_equal(everything(masked), everything(load("clean.npz")))


def test_each_step_may_hold_its_own_mask():
    for k, step in enumerate(STEPS):
        solid = np.roll(SOLID, step)
        post = np.where(solid[..., None], PRE[k], POST[k])
        np.savez(f"dump/{step}.npz", f_pre=PRE[k], f_post=post, body=solid)
    assert len(everything(load("dump", mask="dump", mask_key="body"))) == 3 * (~SOLID).sum()


def test_a_mask_of_another_shape_is_refused():
    np.save("mask.npy", SOLID.T)
    with pytest.raises(InputError, match=r"mask has shape \(10, 8\).* \(3, 8, 10\)"):
        load("all.npz", mask="mask.npy")


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_5(compressed, expected):
    content = {"f_pre": PRE, "run": {"after": POST}, "note": "text"}
    scipy.io.savemat("pairs.mat", content, do_compression=compressed)
    assert np.array_equal(everything(load("pairs.mat", post_key="run/after")), expected)
    with pytest.raises(InputError, match=r"no array 'f_post'.*\['f_pre', 'run/after', 'note'\]"):
        load("pairs.mat")


def test_matlab_7_3_has_the_axes_that_matlab_shows(expected):
    with h5py.File("pairs.mat", "w", userblock_size=512) as file:
        file["f_pre"], file["f_post"] = PRE.T, POST.T
    assert np.array_equal(everything(load("pairs.mat", axis=3)), expected)


@pytest.mark.parametrize("kept", [0, 50, 130, 900])
def test_a_damaged_matlab_file(kept, tmp_path):
    scipy.io.savemat(path := tmp_path / "pairs.mat", {"f_pre": PRE, "f_post": POST})
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="cut off, damaged"):
        load(path)


def test_a_broken_h5py_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    (tmp_path / "pairs.h5").touch()
    (tmp_path / "h5py.py").write_text("raise ValueError('dtype size changed, 88 from PyObject')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "h5py")
    with pytest.raises(InputError, match=r"h5py is installed but .*dtype size changed"):
        load("pairs.h5")
