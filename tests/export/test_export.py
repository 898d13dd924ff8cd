"""The exported files compute what the module does, however a solver stores its populations."""

import itertools
import sys

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.errors import RunError
from lbmlearn.export import compiler
from lbmlearn.export.formats import FORMATS, export
from lbmlearn.export.routine import Routine
from lbmlearn.export.source import Syntax
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27, LATTICES
from lbmlearn.lbm.orders import SOLVERS, Storage, presets
from support import (
    CONSERVATIONS,
    ON_POPULATIONS,
    SYMMETRIES,
    make_operator,
    pairs,
    read_json,
    stencil,
)

SMALL = {"options": {"width": 8}}
DESIGNS = [
    *({"symmetry": s, "conservation": k, **SMALL} for s in SYMMETRIES for k in CONSERVATIONS[:3]),
    *(
        {"network": name, "symmetry": "none", "positive": True, "tau_range": (0.6, 2)}
        for name in ON_POPULATIONS
    ),
    *({"network": "gated", "options": {"gate": gate, "depth": 2}} for gate in ("silu", "tanh")),
    {"symmetry": "none", "head": "relu", "scaling": False},
    {"network": "gated", "lattice": D3Q19, "options": {"units": 1}},
]
STORING_F_LESS_W = ("palabos", "openlb", "lbmpy")
LIMITS = {"float64": 1e-12, "float32": 1e-6}


def as_called_by(solver, operator, format, dtype, f):
    """What goes in and what comes out, as the solver holds them, with the order and the offset."""
    lattice = operator.lattice
    order = lattice.indices(presets(lattice)[solver])
    offset = lattice.w[order] * (solver in STORING_F_LESS_W)
    routine = Routine(operator, Storage.choose(lattice, solver), dtype)
    writer, pre = FORMATS[format], (f[:, order] - offset).numpy().astype(dtype, "C")
    post = writer.run(writer.write(routine, "lbm"), routine, "lbm", {"f": pre})
    assert post.dtype == dtype
    return torch.tensor(pre).double(), torch.tensor(post).double(), order, offset


@pytest.mark.parametrize("design", DESIGNS, ids=map(str, range(len(DESIGNS))))
def test_every_design_exports(design):
    operator = make_operator(**design)
    storage = Storage.choose(operator.lattice, "palabos")
    for format in FORMATS if "positive" in design else ("c", "onnx"):
        assert export(operator, format, storage).error < 1e-13


@pytest.mark.parametrize("format", FORMATS)
def test_the_closure_and_the_limiter_export_in_float32(format, closure):
    for operator in (closure, make_operator("none", positive=True, **SMALL)):
        assert 1e-10 < export(operator, format, dtype="float32").error < 1e-6


@pytest.mark.parametrize(
    ("solver", "lattice", "format", "dtype"),
    [
        *itertools.product(SOLVERS, LATTICES.values(), ["c"], ["float64"]),
        *itertools.product(["palabos"], [D2Q9, D3Q27], ["fortran", "onnx"], LIMITS),
        *itertools.product(["lbmpy", "xlb"], [D3Q19], ["c"], ["float32"]),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_each_solvers_order_and_storage(solver, lattice, format, dtype):
    operator = make_operator("none", lattice=lattice, options={"width": 2})  # with no symmetry
    f = pairs(operator.teacher(), 7).pre
    _, post, order, offset = as_called_by(solver, operator, format, dtype, f)
    assert (post + offset - operator(f)[:, order]).abs().max() < LIMITS[dtype]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("solver", ["xlb", "palabos"])
def test_float32_keeps_mass_and_momentum_to_the_round_off_of_what_is_stored(solver, format):
    operator = lbmlearn.load("smagorinsky")
    f = pairs(operator.teacher(), 4000).pre
    pre, post, order, _ = as_called_by(solver, operator, format, "float32", f)
    change = (post - pre) @ D2Q9.conserved[:, order].T
    round_off = np.finfo("float32").eps * post.abs().sum(1).mean()
    assert change.abs().max() < 2 * round_off
    assert change.mean(0).abs().max() < round_off / 50  # a bias would add up over the steps


def test_float32_keeps_the_digits_that_f_less_w_is_stored_for():
    operator = lbmlearn.load("bgk")
    f = pairs(operator.teacher(), u_max=1e-4, sigma_max=1e-5, rho_min=1, rho_max=1.0001).pre
    _, post, order, offset = as_called_by("palabos", operator, "c", "float32", f)
    assert (post + offset - operator(f)[:, order]).abs().max() < 1e-10  # whole f rounds at 1e-8


def test_terms_that_a_rollout_drops_are_kept_if_the_export_needs_them():
    operator = lbmlearn.load("bgk")
    operator.network.output.weight[0, 0] += 2e-9
    f = pairs(operator.teacher(), 500).pre
    _, post, order, _ = as_called_by("xlb", operator, "onnx", "float64", f)
    assert (post - operator(f)[:, order]).abs().max() > 1e-12
    assert export(operator, "onnx").error < 1e-12


def test_float32_mends_no_law_that_the_operator_lacks():
    for head in ("linear", "softmax"):
        operator = make_operator("none", "none", head=head, scaling=True, **SMALL)
        assert export(operator, "c", dtype="float32").error < 1e-6


@pytest.mark.parametrize("format", ["c", "fortran"])
def test_a_wrong_export_is_caught(format, monkeypatch):
    literal = Syntax.literal
    monkeypatch.setattr(Syntax, "literal", lambda self, x: literal(self, x * (1 + 1e-9)))
    with pytest.raises(RunError, match="off the module"):
        export(make_operator("none", **SMALL), format)


def test_a_compiler_that_fails_is_quoted(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "cc --no-such-flag")
    assert "--no-such-flag" in cli("export", "operator=bgk", "out=c", status=1).err
    assert not (tmp_path / "c/operator.h").exists()


def test_the_stub_that_macos_has_for_cc_counts_as_no_compiler(cli, monkeypatch, tmp_path):
    stub = tmp_path / "cc"
    stub.write_text(
        "#!/bin/sh\necho 'xcode-select: note: No developer tools were found' >&2\nexit 1"
    )
    stub.chmod(0o755)
    monkeypatch.setenv("CC", str(stub))
    assert "could not be checked" in cli("export", "operator=bgk", "out=c").err
    assert (tmp_path / "c/operator.h").exists()


@pytest.mark.parametrize("written", [r"C:\mingw\gcc.exe", r'"C:\Program Files\gcc.exe"'])
def test_a_windows_path_in_cc_keeps_its_backslashes(written, monkeypatch):
    monkeypatch.setattr(compiler.shutil, "which", lambda _: None)
    monkeypatch.setattr(sys, "platform", "win32")
    assert compiler._words(f"{written} -O2") == [written.strip('"'), "-O2"]


def test_missing_tools_are_named(cli, monkeypatch):
    for format, variable in (("c", "CC"), ("fortran", "FC")):
        monkeypatch.setenv(variable, "no-such-compiler")
        message = cli("export", "operator=bgk", f"format={format}", f"out={format}").err
        assert "could not be checked" in message
        assert variable in message
        assert read_json(f"{format}/metrics.json")["checked"] is False
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert "extra `onnx`" in cli("export", "operator=bgk", "format=onnx", status=2).err


def test_an_order_alone_keeps_whole_populations_and_says_so(cli, tmp_path):
    assert "solver=palabos" in cli("export", "operator=bgk", "order=palabos", "out=a").err
    assert "LBM_SHIFTED 0" in (tmp_path / "a/operator.h").read_text()
    assert not cli("export", "operator=bgk", "order=palabos", "shifted=true", "out=b").err
    cli("export", "operator=bgk", "solver=palabos", "out=c")
    assert (tmp_path / "b/operator.h").read_text() == (tmp_path / "c/operator.h").read_text()


@pytest.mark.parametrize(
    ("settings", "word"),
    [
        ("solver=fluent", "palabos"),
        ("solver=xlb order=lbmpy", "leave it out"),
        ("dtype=float16", "float32"),
        ("prefix=a-b", "letter"),
        ("prefix=" + "a" * 21, "at most"),
        ("prefix=a format=onnx", "not onnx"),
    ],
)
def test_bad_settings(settings, word, cli):
    assert word in cli("export", "operator=bgk", *settings.split(), status=2).err


@pytest.mark.parametrize(
    ("settings", "files"),
    [
        ("operator=bgk solver=palabos", ["operator.h", "operator_palabos.h"]),
        ("operator=bgk_d3q19 solver=openlb", ["operator.h", "operator_openlb.h"]),
        ("operator=stencil solver=openlb", ["operator.h"]),
        ("operator=bgk solver=lbmpy", ["operator.h"]),
        ("operator=bgk solver=palabos format=fortran", ["operator.f90"]),
    ],
)
def test_which_exports_come_with_a_class(settings, files, cli, tmp_path):
    outcome = cli("export", *settings.split(), "out=a")
    assert sorted(path.name for path in tmp_path.glob("a/operator*")) == files
    assert ("gets no class" in outcome.err) == ("stencil" in settings)


@pytest.mark.parametrize("dtype", LIMITS)
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("tau_range", [None, (0.5005, 0.56)], ids=["one tau", "a range"])
def test_weights_that_follow_tau_export(format, dtype, tau_range):
    options = {"walls": True, "taus": [0.501, 0.51, 0.55], "magic": 0.1}
    operator = stencil(tau=0.503, tau_range=tau_range, options=options)
    exported = export(operator, format, dtype=dtype)
    assert exported.error < LIMITS[dtype]
    assert exported.routine.tau_input == (tau_range is not None and format != "onnx")
    assert b"ghosts" in exported.content.lower()
