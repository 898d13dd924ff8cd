"""The exported class inside Palabos. One program, `palabos_checks.cpp`, makes all the runs."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.cli.main import main
from lbmlearn.data.readers import flat
from lbmlearn.data.readers.table import FileLayout
from lbmlearn.export.hosts import host_surroundings
from lbmlearn.lbm import block
from lbmlearn.lbm.boundaries import Body, ghost_velocities
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.orders import Storage
from lbmlearn.lbm.solver import stream
from palabos import COMPILE, ONE_PROCESS, needs_palabos
from support import collision, flow

pytestmark = needs_palabos

N, STEPS = 16, 50
STORAGE = Storage.choose(D2Q9, "palabos")
START = flow("shear_layer", 0.505, size=N, speed=0.05).initial()
OPERATORS = {
    "any": "bgk_any_tau",
    "eddy": "smagorinsky",
    "stencil": "stencil_periodic",
    "guarded": "stencil",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, ghostly):
    folder = tmp_path_factory.mktemp("palabos")
    lbmlearn.save(ghostly, path := folder / "ghostly.safetensors")
    for prefix, name in (OPERATORS | {"ghostly": path}).items():
        settings = [f"operator={name}", f"prefix={prefix}", f"out={folder / prefix}"]
        main(["export", "solver=palabos", *settings])
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    np.savetxt(folder / "start.dat", STORAGE.store(START).flatten())
    source = Path(__file__).with_name("palabos_checks.cpp")
    strict = ["-Wall", "-Wextra", "-Werror", "-Wno-cast-function-type"]  # the last is Open MPI's
    subprocess.run([*COMPILE, *strict, "-I.", source, "-lplb"], cwd=folder, check=True)
    output = subprocess.check_output("./a.out", cwd=folder, env=ONE_PROCESS, text=True)
    return dict(line.split(maxsplit=1) for line in output.splitlines())


@pytest.fixture
def field(folder, printed):
    def read(name):
        return STORAGE.restore(torch.from_numpy(np.loadtxt(folder / f"{name}.dat")).view(N, N, 9))

    return read


def after(collide, steps=STEPS):
    f = START
    for _ in range(steps):
        f = stream(D2Q9, collide(f))
    return f


def test_a_cavity_converges_at_the_step_and_to_the_field_of_palabos_own_bgk(printed, field):
    assert int(printed["learned_steps"]) == int(printed["bgk_steps"]) > 500
    assert float(printed["learned_density"]) == pytest.approx(
        float(printed["bgk_density"]), abs=1e-12
    )
    assert (field("learned") - field("bgk")).abs().max() < 1e-12


def test_external_moments_take_the_learned_collision_and_not_bgk(field):
    operator = lbmlearn.load("smagorinsky")
    assert (field("external") - after(operator)).abs().max() < 1e-12
    assert (field("external") - after(collision("bgk", operator.tau))).abs().max() > 1e-5


@pytest.mark.parametrize("name", ["external", "external_base64", "external_raw"])
def test_each_kind_of_dump_that_palabos_writes_is_read(name, folder, field):
    path = folder / f"{name}.dat"
    assert flat.is_stream(path, 9)
    stored = torch.from_numpy(flat.read_stream(path, FileLayout(9)))
    assert torch.equal(STORAGE.restore(stored), field("external").flatten(0, 1))


def test_the_closure_gives_the_field_of_this_solver(printed, field):
    operator = lbmlearn.load("stencil_periodic", 0.505)
    assert (field("closure") - after(operator)).abs().max() < 1e-12
    energy = D2Q9.velocity(after(operator, STEPS - 1)).square().sum(-1).mean() / 2
    assert float(printed["closure_energy"]) == pytest.approx(energy.item(), rel=1e-10)


def test_beside_a_wall_the_closure_sees_its_own_velocity(field):
    operator, fluid = lbmlearn.load("stencil_periodic", 0.505), torch.ones(N, N, dtype=torch.bool)
    fluid[6:9, :4] = False

    def collide(f):
        own = D2Q9.velocity(f)[..., None, :].expand(N, N, len(block.offsets(2)), 2)
        post = operator(f).where(
            block.eroded(fluid)[..., None], operator.collide_block(f, own, 0.505)
        )
        return post.where(fluid[..., None], f[..., D2Q9.opposite])

    assert (field("obstacle") - after(collide)).abs().max() < 1e-12


def test_bounce_back_cells_hold_the_ghosts_of_this_solver(field, ghostly):
    fluid = torch.ones(N, N, dtype=torch.bool)
    fluid[:2] = fluid[:, :2] = fluid[6:9, 8:11] = False
    ghosts = ghost_velocities(D2Q9, fluid, Body(D2Q9, ~fluid, periodic=(0, 1)).links)

    def collide(f):
        post = ghostly.collide_block(f, block.around_walls(D2Q9.velocity(f), ghosts), 0.55)
        return post.where(fluid[..., None], f[..., D2Q9.opposite])

    assert (field("ghosts") - after(collide)).abs().max() < 1e-12


def test_another_dynamics_drives_the_flow_and_the_closure_keeps_its_clearance(field, guarded):
    solid, other = torch.zeros(2, N, N, dtype=torch.bool)
    solid[6:9, 8:11], other[0, 0] = True, True
    around = host_surroundings(guarded, ~(solid | other), solid)

    def collide(f):
        post = guarded.collide_field(f, around, 0.52).where(~other[..., None], collision()(f))
        return post.where(~solid[..., None], f[..., D2Q9.opposite])

    assert 0 < around.plain.sum() < N * N
    assert (field("clearance") - after(collide)).abs().max() < 1e-12


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("outside_the_range", r"trained for tau from .* cannot run at tau=50 \(omega=0.02\)"),
        ("another_tau", r"trained for tau=0.51 and cannot run at tau=0.8 .* 1 / EDDY_TAU"),
        ("without_the_closure", r"call collideAndStream\(\) on a StencilClosure"),
    ],
)
def test_a_step_that_would_be_wrong_throws(mistake, message, printed):
    assert re.search(message, printed[mistake])


def test_another_lattice_and_another_export_do_not_compile(folder, cli):
    cli("export", "operator=bgk", "out=plain")
    cli("export", "operator=bgk", "solver=palabos", "out=mixed")
    Path("plain/operator.h").replace("mixed/operator.h")
    Path("main.cpp").write_text("""
        #include "mixed/operator_palabos.h"
        #include "any/operator_palabos.h"
        #include "latticeBoltzmann/nearestNeighborLattices3D.h"
        auto size = sizeof(AnyDynamics<double, plb::descriptors::D3Q19Descriptor>);
    """)
    command = [*COMPILE, f"-I{folder}", "-fsyntax-only", "main.cpp"]
    errors = re.findall(
        "error: (.*)", subprocess.run(command, capture_output=True, text=True).stderr
    )
    assert len(errors) == 2
    assert "take both from one export with solver=palabos" in errors[0]
    assert "the operator is for D2Q9" in errors[1]
