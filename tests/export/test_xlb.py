"""Every grid here is sharded over two CPU devices."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.errors import InputError
from lbmlearn.lbm import block
from lbmlearn.lbm.lattice import D2Q9, D3Q19, LATTICES
from lbmlearn.lbm.orders import Storage, presets
from lbmlearn.lbm.solver import step, stream
from support import flow, make_operator

pytestmark = pytest.mark.filterwarnings("error:the flow's")


@pytest.fixture(scope="module")
def host():
    """JAX and XLB take seconds to import, so only a process that runs these tests does."""
    import jax

    jax.config.update("jax_num_cpu_devices", 2)
    import xlb
    from xlb.operator.stepper import IncompressibleNavierStokesStepper

    from lbmlearn.export.xlb import XlbStepper

    def grid(shape, lattice=D2Q9, precision="FP64FP64"):
        policy, backend = xlb.PrecisionPolicy[precision], xlb.ComputeBackend.JAX
        xlb.init(getattr(xlb.velocity_set, lattice.name.upper())(policy, backend), backend, policy)
        return xlb.grid.grid_factory(shape)

    def run(stepper, f, tau, steps, lattice=D2Q9):
        """From populations in lbmlearn's order, which are streamed and then collided."""
        storage = Storage.choose(lattice, "xlb")
        stepper.stream = xlb.distribute.distribute(
            stepper.stream, stepper.grid, stepper.velocity_set
        )
        _, spare, *masks = stepper.prepare_fields()
        start = storage.store(f).movedim(-1, 0).numpy().astype(spare.dtype)
        field = jax.device_put(start, stepper.grid.sharding)
        for time in range(steps):
            spare, field = stepper(field, spare, *masks, 1 / tau, time)
            field.block_until_ready()
        assert field.dtype == start.dtype
        assert [part.data.shape[1] for part in field.addressable_shards] == [len(f) // 2] * 2
        return storage.restore(torch.tensor(np.array(field)).double().movedim(0, -1))

    return SimpleNamespace(
        xlb=xlb, grid=grid, run=run, ours=XlbStepper, theirs=IncompressibleNavierStokesStepper
    )


def vortex(size, speed=0.02, lattice=D2Q9):
    return flow("taylor_green", 0.7, lattice, size=size, speed=speed).initial()


def walls(host, grid):
    faces = grid.bounding_box_indices()
    ends = [low + high for low, high in zip(faces["bottom"], faces["top"], strict=True)]
    return [host.xlb.operator.boundary_condition.FullwayBounceBackBC(indices=ends)]


@pytest.mark.parametrize("lattice", LATTICES.values(), ids=LATTICES)
def test_the_preset_is_xlbs_order(lattice, host):
    host.grid((2,) * lattice.d, lattice)
    theirs = host.xlb.DefaultConfig.velocity_set.c.T.tolist()
    assert list(map(list, presets(lattice)["xlb"])) == theirs


def test_a_learned_bgk_equals_xlbs_own(host):
    grid, f = host.grid((32, 32)), vortex(32, 0.03)
    theirs = host.run(host.theirs(grid), f, 0.7, 500)
    ours = host.run(host.ours(lbmlearn.load("bgk_any_tau"), grid), f, 0.7, 500)
    assert D2Q9.velocity(theirs).abs().max() > 1e-3
    assert (ours - theirs).abs().max() < 1e-12


def test_xlbs_walls_and_force_still_act(host):
    grid, f, force = host.grid((8, 8)), vortex(8), np.array([1e-4, 0])
    theirs = host.theirs(grid, walls(host, grid), force_vector=force)
    ours = host.ours(lbmlearn.load("bgk_any_tau"), grid, walls(host, grid), force_vector=force)
    assert (host.run(ours, f, 0.7, 20) - host.run(theirs, f, 0.7, 20)).abs().max() < 1e-12


def test_the_closure_gives_the_field_of_this_solver(host, closure):
    start = f = flow("decaying_turbulence", 0.55, size=16, speed=0.005).initial()
    for _ in range(100):
        f = closure(stream(D2Q9, f), 0.6)
    ours = host.run(host.ours(closure, host.grid((16, 16))), start, 0.6, 100)
    assert (ours - f).abs().max() < 1e-9


def test_beside_a_wall_the_closure_sees_its_own_velocity(host, closure):
    grid, start = host.grid((8, 8)), vortex(8)
    post, f = (
        host.run(host.ours(closure, grid, walls(host, grid)), start, 0.6, 1),
        stream(D2Q9, start),
    )
    local = closure.collide_block(f, D2Q9.velocity(f)[..., None, :].expand(-1, -1, 9, -1), 0.6)
    assert (post - local)[:, [1, 6]].abs().max() < 1e-14
    assert (post - closure(f, 0.6))[:, 2:6].abs().max() < 1e-14
    assert (post - local)[:, 2:6].abs().max() > 1e-6


def test_halfway_walls_with_ghosts_give_the_field_of_this_solver(host, ghostly, box):
    grid, halfway = host.grid(box.shape), host.xlb.operator.boundary_condition.HalfwayBounceBackBC
    rim = np.pad(np.zeros((22, 22), bool), 1, constant_values=True)
    conditions = [
        halfway(indices=np.array(x.nonzero()).tolist()) for x in (rim, ~box.fluid.numpy())
    ]
    start = box.initial()
    f = step(box, lambda f: f, start)  # XLB streams first, and ends on a collision
    for _ in range(50):
        f = step(box, ghostly, f)
    theirs = host.run(host.ours(ghostly, grid, conditions), start, 0.55, 50)
    assert (step(box, lambda f: f, theirs) - f)[box.fluid].abs().max() < 1e-13


def test_fullway_walls_hold_ghosts(host, ghostly):
    grid, start = host.grid((8, 8)), vortex(8)
    post, f = (
        host.run(host.ours(ghostly, grid, walls(host, grid)), start, 0.6, 1),
        stream(D2Q9, start),
    )
    u = D2Q9.velocity(f)
    u[:, [0, 7]] = -u[:, [1, 6]]
    assert (post - ghostly.collide_block(f, block.around(u), 0.6))[:, 1:7].abs().max() < 1e-14


def test_a_dense_network_in_3d_and_float32(host):
    operator, f = make_operator("none", lattice=D3Q19, positive=True), vortex(4, lattice=D3Q19)
    post = host.run(host.ours(operator, host.grid((4, 4, 4), D3Q19, "FP32FP32")), f, 1.0, 1, D3Q19)
    assert (post - operator(stream(D3Q19, f))).abs().max() < 1e-6


def test_another_tau_is_refused_and_a_fast_flow_is_warned_of(host):
    stepper = host.ours(make_operator("none", options={"width": 2}), host.grid((8, 8)))
    with pytest.raises(InputError, match=r"cannot run at tau=0\.6"):
        stepper(*stepper.prepare_fields(), 1 / 0.6, 0)
    with pytest.warns(RuntimeWarning, match="speed reaches 0.1"):
        host.run(stepper, vortex(8, 0.115), 1.0, 1)


def test_the_lines_in_the_docs(host, lines_for):
    exec(lines_for["XLB"], names := {})
    assert [part.data.shape for part in names["f"].addressable_shards] == [(9, 16, 32)] * 2
    assert np.abs(names["rho"] - 1).max() < 1e-12
