import h5py
import numpy as np
import pytest
import torch

from dumps import everything, load, noisy
from lbmlearn.data.readers import text
from lbmlearn.data.readers.table import FileLayout
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.orders import permutation, presets
from support import collision, pairs

DATA = pairs(collision("trt", 0.7), 600)
PRE, POST = DATA.pre.numpy(), DATA.post.numpy()
HEADER = [f"f_{side}_{i}" for side in ("pre", "post") for i in range(9)]
TABLE = np.hstack([PRE, POST])[:12]


@pytest.fixture
def load_npz(load_pairs):
    return lambda pre=PRE, post=POST, **options: load_pairs(pre, post, **options)


def assert_is_the_data(splits, tolerance=0.0):
    found = everything(splits)
    expected = np.hstack([PRE, POST])
    assert np.abs(found[found[:, 0].argsort()] - expected[PRE[:, 0].argsort()]).max() <= tolerance
    assert splits.tau == pytest.approx(0.7, abs=1e-4 + 2 * tolerance)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda f: f,
        lambda f: f.T,
        lambda f: f.reshape(20, 30, 9),
        lambda f: f.T.reshape(9, 20, 30).astype(">f8"),
        lambda f: f.reshape(2, 10, 30, 9).transpose(0, 3, 1, 2),
    ],
)
def test_array_layouts(arrange, load_npz):
    assert_is_the_data(load_npz(arrange(PRE), arrange(POST)))


def test_float32(load_npz):
    splits = load_npz(PRE.astype("f4"), POST.astype("f4"))
    assert_is_the_data(splits, 3e-8)
    assert splits.train.pre.dtype == torch.float64


@pytest.mark.parametrize(
    "stored",
    [
        np.stack([PRE, POST]),
        np.stack([PRE.T, POST.T]),
        np.stack([PRE, POST], 1),
        np.hstack([PRE, POST]),
    ],
    ids=lambda stored: str(stored.shape),
)
def test_one_npy(stored, tmp_path):
    np.save(tmp_path / "pairs.npy", stored)
    assert_is_the_data(load(tmp_path / "pairs.npy"))


def test_two_npy(tmp_path):
    np.save(tmp_path / "a.npy", PRE)
    np.save(tmp_path / "b.npy", POST)
    assert_is_the_data(load(tmp_path / "a.npy", post_path=tmp_path / "b.npy"))


def test_hdf5_with_other_keys(tmp_path):
    with h5py.File(path := tmp_path / "pairs.h5", "w") as file:
        file["run/before"], file["run/after"] = PRE.T, POST.T
    assert_is_the_data(load(path, pre_key="run/before", post_key="run/after"))
    with pytest.raises(
        InputError, match=r"no array 'f_pre'. Set data.pre_key .*\['run/after', 'run/"
    ):
        load(path)


def test_an_ambiguous_axis_is_asked_for(load_npz):
    fields = PRE[:90].reshape(9, 10, 9), POST[:90].reshape(9, 10, 9)
    with pytest.raises(InputError, match=r"Set data\.axis"):
        load_npz(*fields)
    assert load_npz(*fields, axis=-1).tau == 0.7


def test_pickles_and_damaged_files_are_refused(load_npz, tmp_path):
    with pytest.raises(InputError, match="pickled"):
        load_npz(PRE.astype(object))
    for name in ("cut.npz", "cut.npy", "cut.h5"):
        (tmp_path / name).write_bytes((tmp_path / "pairs.npz").read_bytes()[:999])
        with pytest.raises(InputError, match=f"{name}: it is cut off"):
            load(tmp_path / name)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("preset", ["paper", "xlb", "lbmpy", "palabos"])
def test_only_the_right_order_is_accepted(preset, noise, load_npz):
    order = permutation(D2Q9, preset)
    stored = PRE[:, order], noisy(POST, noise)[:, order]
    for claimed in presets(D2Q9):
        if permutation(D2Q9, claimed).equal(order):
            assert_is_the_data(load_npz(*stored, order=claimed), 2 * noise)
        else:
            with pytest.raises(InputError, match=rf"data\.order .* presets fit: {preset}"):
                load_npz(*stored, order=claimed)


def test_an_order_that_no_preset_has(load_npz):
    order = [0, 1, 3, 2, 4, 5, 7, 6, 8]
    with pytest.raises(InputError, match=r"data\.order does not fit, and no preset does"):
        load_npz(PRE[:, order], POST[:, order])
    velocities = [D2Q9.velocities[i] for i in order]
    assert_is_the_data(load_npz(PRE[:, order], POST[:, order], order=velocities))


def test_shifted_populations_are_named(load_npz):
    shifted = PRE - D2Q9.w.numpy(), POST - D2Q9.w.numpy()
    with pytest.raises(InputError, match=r"minus their weights.*data\.shifted=true"):
        load_npz(*shifted)
    assert_is_the_data(load_npz(*shifted, shifted=True), 1e-16)


@pytest.mark.parametrize("tau", [0.51, 1, 3])
def test_swapped_pairs_are_named(tau, load_npz):
    post = collision(tau=tau)(DATA.pre).numpy()
    with pytest.raises(InputError, match=r"swapped.*data\.swap=true"):
        load_npz(post, PRE)
    assert load_npz(post, PRE, swap=True).tau == tau


def test_pairs_from_different_cells_are_named(load_npz):
    with pytest.raises(InputError, match="mass changes"):
        load_npz(PRE, np.roll(POST, 1, 0))


def test_bad_rows_are_listed_or_dropped(load_npz):
    post = POST.copy()
    post[7, 2], post[41, 0], post[99, 1] = np.nan, -1, np.inf
    with pytest.raises(InputError, match=r"3 of 600 .* row 7, 41, 99"):
        load_npz(post=post)
    assert len(load_npz(post=post, drop_bad=True).train) == 597 - 2 * 60


@pytest.mark.parametrize("levels", [(0, 1e-3), (1e-3, 1e-3), (0, 1e-2)])
def test_noise_is_accepted_and_reported(levels, load_npz, logged):
    splits = load_npz(noisy(PRE, levels[0], 1), noisy(POST, levels[1]))
    assert "noisy" in logged.text
    assert splits.tau == pytest.approx(0.7, abs=0.05)


def csv(delimiter=",", header=HEADER, number=repr, newline="\n"):
    lines = [header] * bool(header) + [[number(x) for x in row] for row in TABLE.tolist()]
    return newline.join(delimiter.join(line) for line in lines) + newline


def commas(x):
    return repr(x).replace(".", ",")


def labelled(header):
    rows = ("\t".join([f"cell {n}", *map(repr, row)]) for n, row in enumerate(TABLE.tolist()))
    return "\n".join(["\t".join(["name", *HEADER])] * header + list(rows)).encode()


SAME = {
    "labels with a blank": labelled(header=True),
    "labels with a blank, and no header": labelled(header=False),
    "plain": csv().encode(),
    "byte-order mark": csv(header=None).encode("utf-8-sig"),
    "utf-16": csv("\t", newline="\r\n").encode("utf-16"),
    "utf-16 unmarked": csv().encode("utf-16-be"),
    "old mac": csv(newline="\r").encode(),
    "decimal commas": ("sep=;\n" + csv(";", number=commas)).encode(),
    "quoted decimal commas": csv(number=lambda x: f'"{commas(x)}"').encode(),
    "spaces": csv("   ", header=["#", *HEADER], number=commas, newline=" \n ").encode(),
    "fortran": csv(" ", None, lambda x: f"{x:.17E}".replace("E", "D")).encode(),
    "title": ("Données, 9 vitesses\n\n" + csv()).encode("cp1252"),
    "empty rows": csv(newline="\n\n" + "," * 17 + "\n").encode(),
    "units": csv().replace("\n", "\n" + ",".join(["lu"] * 18) + "\n", 1).encode(),
    "fenced": f"```csv\n{csv()}```\n".encode(),
    "capitals": csv(", ", [name.upper() for name in HEADER]).encode(),
    "other names": csv(header=[f"{side}{i}" for side in "fg" for i in range(9)]).encode(),
    "numbered columns": csv(header=list(map(str, range(18)))).encode(),
    "reversed, with more columns": "\n".join(
        ",".join([f"cell {n}", *line.split(",")[::-1], "pressure"])
        for n, line in enumerate(csv().split())
    ).encode(),
}


@pytest.mark.parametrize("form", SAME)
def test_csv_as_people_save_it(form, tmp_path):
    (path := tmp_path / "pairs.csv").write_bytes(SAME[form])
    table = text.read_text(path, FileLayout(9))
    assert np.array_equal(np.hstack([table.pre, table.post]), TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row of 18 numbers"),
        (csv(header=None, number=commas), "36 columns.*Decimal commas"),
        (csv()[:-99], "line 13 has 1[0-9] columns"),
        (csv().replace(repr(TABLE[2, 4].item()), "tiny"), "line 4, column 5: 'tiny'"),
        (csv().replace(repr(TABLE[2, 4].item()), ""), "not positive: line 4"),
        (csv().replace(repr(TABLE[0, 17].item()), ""), "not positive: line 2"),
        (csv() + "Total" + ",3.1" * 18, "1 of 13 pairs .*: line 14"),
        (csv() + "Total" + ",3.1" * 17, "1 of 13 pairs .*: line 14"),
        (csv().replace("f_pre_1", "f_pre_0"), "repeats a name"),
        (csv().replace("f_pre_1", "x"), "8 f_pre and 9 f_post"),
    ],
    ids=range(10),
)
def test_a_bad_csv_names_the_cause(content, message, tmp_path):
    (path := tmp_path / "pairs.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        load(path)


def test_a_csv_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    (path := tmp_path / "pairs.csv").write_text(csv())
    with pytest.raises(InputError, match="limit for text"):
        load(path)


@pytest.mark.parametrize("marker", ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "NA", "*****", ""])
def test_a_missing_value_makes_a_bad_row_and_not_a_comment(marker, tmp_path):
    rows = [list(map(repr, row)) for row in TABLE.tolist()]
    rows[3][0] = marker
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, [["#note"], *rows])))
    with pytest.raises(InputError, match=r"1 of 12 pairs .* line 5"):
        load(tmp_path / "a.csv")
