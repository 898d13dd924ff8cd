"""The header and the module inside programs that users would write."""

import io
import shutil
import subprocess

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.export.formats import FORMATS
from lbmlearn.export.routine import Routine
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.orders import Storage
from lbmlearn.lbm.solver import step, stream
from support import ROOT, flow, make_operator

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion"]
STRICT_C = [*STRICT, "-Wshadow", "-Wdouble-promotion"]
CELL = [0.45, 0.12, 0.1, 0.11, 0.105, 0.03, 0.025, 0.028, 0.027]


def write(path, operator, prefix="lbm", dtype="float64", solver=None):
    ranged = operator.card.tau_range is not None
    routine = Routine(operator, Storage.choose(operator.lattice, solver), dtype, ranged)
    path.write_bytes(FORMATS["c" if path.suffix == ".h" else "fortran"].write(routine, prefix))


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.fixture(scope="module")
def varied(tmp_path_factory, closure):
    """Short and long programs, in both precisions, with and without tau and a block."""
    folder, long = tmp_path_factory.mktemp("varied"), make_operator("none", positive=True)
    for suffix in ("h", "f90"):
        write(folder / f"a.{suffix}", lbmlearn.load("bgk_any_tau"), "a")
        write(folder / f"b.{suffix}", long, "b", "float32")
        write(folder / f"c.{suffix}", closure, "c" * 20, "float32")
    return folder


@pytest.mark.parametrize(
    "compiler", [["cc", "-std=c99"], ["c++", "-x", "c++", "-std=c++11"]], ids=["c", "c++"]
)
def test_headers_are_strict_c_and_cpp(compiler, varied):
    (varied / "all.c").write_text("".join(f'#include "{name}.h"\n' for name in "abca"))
    run(varied, *compiler, *STRICT_C, "-c", "all.c")


def test_modules_are_strict_fortran(varied):
    run(varied, "gfortran", "-std=f2008", *STRICT, "-c", "a.f90", "b.f90", "c.f90")


@pytest.mark.skipif(not shutil.which("nvcc"), reason="nvcc is not installed")
def test_headers_compile_as_device_code(varied, lines_for):
    write(varied / "operator.h", lbmlearn.load("bgk"))
    (varied / "all.cu").write_text(f"""{lines_for["CUDA"]}
        #include "a.h"
        #include "b.h"
        #include "c.h"
        __global__ void kernel(double *f, float *g, const float *around) {{
            a_collide_at(f, f, 0.7);
            b_collide(g, g);
            {"c" * 20}_collide_block(g, around, g);
        }}
    """)
    run(varied, "nvcc", "-Werror", "all-warnings", "-c", "all.cu")


PROGRAMS = {
    "h": """
        #include <stdio.h>
        #include "a.h"
        #include "lbm.h"
        int main(void) {
            double pre[] = {CELL}, post[3][LBM_Q];
            a_collide(pre, post[0]);
            lbm_collide(pre, post[1]);
            lbm_collide_at(pre, post[2], 1.3);
            for (int i = 0; i < 3 * A_Q; ++i) printf("%.17g ", post[i / A_Q][i % A_Q]);
        }""",
    "f90": """
        use a_operator
        use lbm_operator
        real(lbm_real) :: pre(a_q) = [CELL], post(lbm_q, 3)
        call a_collide(pre, post(:, 1))
        post(:, 2) = pre
        call collide(post(:, 2), 1)
        call lbm_collide_at(pre, post(:, 3), 1.3d0)
        print *, post
        end""",
}


@pytest.mark.parametrize(
    ("suffix", "exponent", "build"),
    [("h", "e0", "cc main.c -lm"), ("f90", "d0", "gfortran a.f90 lbm.f90 main.f90")],
    ids=["c", "fortran"],
)
def test_two_operators_and_two_taus_in_one_program(suffix, exponent, build, tmp_path, lines_for):
    fixed, ranged = lbmlearn.load("bgk"), lbmlearn.load("bgk_any_tau", 0.6)
    write(tmp_path / f"a.{suffix}", fixed, "a")
    write(tmp_path / f"lbm.{suffix}", ranged)
    text = PROGRAMS[suffix].replace("CELL", ", ".join(f"{x}{exponent}" for x in CELL))
    (tmp_path / "main.c").write_text(text)
    (tmp_path / "main.f90").write_text(lines_for["Fortran"] + text)
    run(tmp_path, *build.split())
    f = torch.tensor(CELL, dtype=torch.float64)
    expected = torch.cat([fixed(f), ranged(f), ranged(f, 1.3)]).tolist()
    assert list(map(float, run(tmp_path, "./a.out").split())) == pytest.approx(expected, abs=1e-10)


def test_two_operators_with_one_prefix_do_not_compile(tmp_path):
    for name, tau in (("a", 0.6), ("b", 0.7)):
        write(tmp_path / f"{name}.h", lbmlearn.load("bgk_any_tau", tau))
    (tmp_path / "main.c").write_text('#include "a.h"\n#include "b.h"\n')
    done = subprocess.run(["cc", "-c", "main.c"], cwd=tmp_path, capture_output=True, text=True)
    assert "export one with another prefix=" in done.stderr


def test_the_example_with_a_closure_gives_the_field_of_this_solver(closure, tmp_path):
    write(tmp_path / "operator.h", closure, solver="palabos")
    source = ROOT / "examples/stencil_closure.c"
    run(tmp_path, "cc", "-std=c99", "-O1", "-Wall", "-Wextra", "-Werror", "-I.", source, "-lm")
    theirs = np.loadtxt(io.StringIO(run(tmp_path, "./a.out")))[:, 2:].reshape(64, 64, 2)

    x, y = torch.meshgrid(*[torch.arange(64, dtype=torch.float64) / 64] * 2, indexing="ij")
    u = torch.stack([(40 * (0.25 - (y - 0.5).abs())).tanh(), (2 * np.pi * x).sin() / 20], -1) / 20
    f = D2Q9.equilibrium(torch.ones_like(u[..., :1]), u)
    for _ in range(400):
        f = stream(D2Q9, closure(f))
    assert np.abs(theirs - D2Q9.velocity(f).numpy()).max() < 1e-9


@pytest.mark.parametrize("kind", ["closure", "ghostly", "walled"])
def test_the_example_in_a_box_gives_the_field_of_this_solver(kind, box, request, tmp_path):
    operator, f = request.getfixturevalue(kind), box.initial()
    write(tmp_path / "operator.h", operator)
    cells = torch.cat([box.fluid.nonzero(), f[box.fluid]], 1)
    np.savetxt(tmp_path / "box.txt", cells, "%.17g")
    source = ROOT / "examples/stencil_closure.c"
    run(tmp_path, "cc", "-std=c99", "-O1", "-Wall", "-Wextra", "-Werror", "-I.", source, "-lm")
    theirs = np.loadtxt(io.StringIO(run(tmp_path, "./a.out", "box.txt")))[:, 2:].reshape(64, 64, 2)
    for _ in range(400):
        f = step(box, operator, f)
    assert np.abs(theirs[:24, :24] - D2Q9.velocity(f).numpy()).max() < 1e-13


@pytest.mark.parametrize("kind", ["guarded", "walled"])
def test_the_example_under_a_lid_gives_the_field_of_this_solver(kind, request, tmp_path):
    operator, box = request.getfixturevalue(kind), flow("lid_box", 0.52, size=24, speed=0.05)
    write(tmp_path / "operator.h", operator)
    cells = box.fluid.nonzero() + torch.tensor([1, 39])  # the lid is the example's top row
    np.savetxt(tmp_path / "box.txt", torch.cat([cells, box.initial()[box.fluid]], 1), "%.17g")
    source = ROOT / "examples/stencil_closure.c"
    run(tmp_path, "cc", "-std=c99", "-O1", "-Wall", "-Wextra", "-Werror", "-I.", source, "-lm")
    printed = run(tmp_path, "./a.out", "box.txt", "0.05")
    theirs = np.loadtxt(io.StringIO(printed))[:, 2:].reshape(64, 64, 2)[1:25, 39:63]
    f, _ = make_stepper(box, operator).advance(box.initial(), 400)
    assert np.abs(theirs - D2Q9.velocity(f).numpy()).max() < 1e-13
