import itertools
import subprocess
import sys

import lettuce
import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.errors import InputError, RunError
from lbmlearn.export import c
from lbmlearn.export.formats import FORMATS, export
from lbmlearn.export.lettuce import LettuceCollision
from lbmlearn.lbm.lattice import D3Q19
from lbmlearn.operators.networks import NETWORKS
from peers import Lettuce
from support import CONSERVATIONS, SYMMETRIES, make_operator, pairs, read_json

DESIGNS = [
    *(
        {"symmetry": s, "conservation": k}
        for s, k in itertools.product(SYMMETRIES, CONSERVATIONS[:3])
    ),
    *({"network": name, "positive": True, "tau_range": (0.6, 2)} for name in NETWORKS.names()),
    *({"network": "gated", "options": {"gate": gate, "depth": 2}} for gate in ("silu", "tanh")),
    {"symmetry": "none", "head": "relu", "scaling": False},
    {"network": "gated", "lattice": D3Q19},
]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("design", DESIGNS, ids=map(str, range(len(DESIGNS))))
def test_every_design_exports(design, format):
    assert export(make_operator(**design), format).error < 1e-13


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("count", [1, 7])
def test_another_order_and_any_batch(format, count):
    operator, xlb = make_operator("none"), [0, 2, 4, 1, 6, 8, 3, 5, 7]
    data = pairs(operator.teacher(), count)
    run = FORMATS[format].runner(export(operator, format, "xlb").content)
    post = run(data.pre[:, xlb].contiguous().numpy())
    assert np.abs(post - data.predict(operator)[:, xlb].numpy()).max() < 1e-13


@pytest.mark.parametrize("compiler", [["cc", "-std=c99"], ["c++", "-x", "c++"]], ids=["c", "c++"])
def test_the_header_is_strict_c_and_cpp(compiler, tmp_path):
    (tmp_path / "operator.h").write_bytes(export(make_operator(), "c").content)
    (tmp_path / "a.c").write_text('#include "operator.h"\n#include "operator.h"\nint a;\n')
    flags = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-fsyntax-only", "a.c"]
    assert subprocess.run([*compiler, *flags], cwd=tmp_path).returncode == 0


def test_a_wrong_export_is_caught(monkeypatch):
    monkeypatch.setitem(c._EXPRESSIONS, "exp", "exp({0} * 1.000001)")
    with pytest.raises(RunError, match="off the module"):
        export(make_operator("none"), "c")


def test_missing_tools_are_named(cli, gated_file, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    outcome = cli("export", f"operator={gated_file}", "format=c", "out=c")
    assert "could not be checked" in outcome.err
    assert read_json("c/metrics.json")["checked"] is False
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert (
        "pip install onnx" in cli("export", f"operator={gated_file}", "format=onnx", status=2).err
    )


@pytest.mark.parametrize(("dtype", "limit"), [(torch.float64, 1e-12), (torch.float32, 1e-5)])
def test_in_lettuce_a_learned_bgk_equals_lettuces_own(dtype, limit, gated_file):
    theirs, ours = (Lettuce("bgk", 0.8, 16, dtype=dtype) for _ in range(2))
    ours.collision = LettuceCollision(lbmlearn.load(gated_file))
    start = theirs.flow.f.movedim(0, -1).clone()
    assert (ours.run(start, 100) - theirs.run(start, 100)).abs().max() < limit


def test_lettuce_in_3d_gets_its_own_order():
    peer, operator = Lettuce("bgk", 1.0, 4, lettuce.D3Q19), make_operator("none", lattice=D3Q19)
    change = LettuceCollision(operator)(peer.flow) - peer.flow.f
    assert change.abs().max() > 1e-5
    assert peer.flow.j(change).abs().max() < 1e-15


def test_lettuce_at_another_tau_is_refused(gated_file):
    with pytest.raises(InputError, match=r"cannot run at tau=0\.6"):
        LettuceCollision(lbmlearn.load(gated_file))(Lettuce("bgk", 0.6, 4).flow)
