"""Pre and post as flat streams of numbers, in text or raw."""

import base64

import numpy as np
import pytest

from dumps import everything, load
from lbmlearn.data.readers import flat, text
from lbmlearn.data.readers.table import FileLayout
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.orders import Storage
from support import collision, pairs

DATA = pairs(collision("trt", 0.56, magic=0.02), 600)
PRE, POST = (Storage.choose(D2Q9, "palabos").store(f).numpy() for f in (DATA.pre, DATA.post))


def words(f):
    return list(map(repr, f.ravel().tolist()))


def record(f, order="little"):
    return (length := f.nbytes.to_bytes(4, order)) + f.tobytes() + length


FORMS = {
    "one line.dat": lambda f: (" ".join(words(f)) + " ").encode(),
    "a line a step.txt": lambda f: "\r\n".join(" ".join(words(x)) for x in np.split(f, 3)).encode(),
    "a number a line.csv": lambda f: "\n".join(["f", *words(f)]).encode(),
    "quoted.csv": lambda f: "\n".join(["```", *(f'"{x}"' for x in words(f)), "```"]).encode(),
    "commas.csv": lambda f: ",".join(words(f)).encode(),
    "decimal commas.csv": lambda f: ";".join(words(f)).replace(".", ",").encode(),
    "utf-16.dat": lambda f: "\t".join(words(f)).encode("utf-16"),
    "fortran.dat": lambda f: "".join(f" {x:.17E}" for x in f.flat).replace("E", "D").encode(),
    "comments.dat": lambda f: f"# step 10, 20 x 30\n{' '.join(words(f))}\n# end\n".encode(),
    "doubles.bin": lambda f: f.tobytes(),
    "doubles.dat": lambda f: f.tobytes(),
    "big-endian.raw": lambda f: f.astype(">f8").tobytes(),
    "record.dat": record,
    "big-endian record.dat": lambda f: record(f.astype(">f8"), "big"),
    "base64.dat": lambda f: base64.b64encode(f.nbytes.to_bytes(8, "little")) + base64.b64encode(f),
}


@pytest.fixture
def write(tmp_path):
    def both(form, pre=PRE, post=POST):
        for side, f in (("pre", pre), ("post", post)):
            (tmp_path / f"{side} {form}").write_bytes(FORMS[form](np.ascontiguousarray(f)))
        return tmp_path / f"pre {form}"

    return both


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_numbers(form, write, monkeypatch):
    monkeypatch.setattr(text, "_LONGEST_LINE", 5003)  # pieces end inside numbers
    assert flat.is_stream(path := write(form), 9)
    assert np.array_equal(flat.read_stream(path, FileLayout(9)), PRE)


@pytest.mark.parametrize("kind", ["f4", "f8"])
@pytest.mark.parametrize("whole", [False, True])
def test_the_precision_is_told_in_a_fluid_that_is_mostly_at_rest(kind, whole, write):
    f = np.concatenate([np.zeros((20_000, 9)), PRE]) + whole * D2Q9.w.numpy()
    path = write("doubles.dat", f := f.astype("f4").astype(kind))
    assert flat.is_stream(path, 9)
    assert np.array_equal(flat.read_stream(path, FileLayout(9)), f)


@pytest.mark.parametrize("form", ["one line.dat", "doubles.bin"])
def test_a_folder_of_streams_in_either_layout(form, write, tmp_path, logged):
    write(form)
    (tmp_path / "mesh.bin").write_bytes(b"no populations")
    found = load(tmp_path, solver="palabos")
    assert found.tau == 0.56
    assert "data.axis=0" in logged.text
    write(form, PRE.T, POST.T)
    with pytest.raises(InputError):
        load(tmp_path, solver="palabos")
    assert np.array_equal(everything(load(tmp_path, solver="palabos", axis=0)), everything(found))


@pytest.mark.parametrize(
    ("form", "damage", "message"),
    [
        ("one line.dat", lambda x: x[:-50], "no multiple of the 9 populations"),
        ("one line.dat", lambda x: x + b"oops", "number 5401: 'oops' is not a number"),
        ("doubles.bin", lambda x: x[:-8], "no multiple of the 9 populations"),
        ("doubles.bin", lambda x: x[:-3], "no stream of populations"),
        ("doubles.bin", lambda x: b"", "no stream of populations"),
        ("doubles.bin", lambda x: np.random.default_rng(0).bytes(7200), "no stream of populations"),
        ("base64.dat", lambda x: x[:-3], "Base64 is cut off"),
    ],
    ids=range(7),
)
def test_a_bad_stream_names_the_cause(form, damage, message, write, tmp_path):
    path = write(form)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"pre {form}: .*{message}"):
        load(tmp_path, solver="palabos")


def test_one_stream_alone_asks_for_the_other(write):
    with pytest.raises(InputError, match=r"pre or post alone.*data\.post_path"):
        load(write("one line.dat"))


@pytest.mark.parametrize(("cells", "extra"), [(594, 2), (600, 2), (600, 3)])
def test_a_cell_that_also_holds_a_force_is_named(cells, extra, write):
    force = np.full((cells, extra), 1e-5)
    path = write("one line.dat", *(np.hstack([f[:cells], force]) for f in (PRE, POST)))
    with pytest.raises(InputError, match="extra columns"):
        load(path, post_path=path.with_name("post one line.dat"), solver="palabos")
