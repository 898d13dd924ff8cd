"""Pairs as other solvers make and store them: shifted, forced or incompressible."""

import numpy as np
import pytest
import torch

from dumps import everything, flow_states, moving, noisy, record, recursive_regularized
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27
from lbmlearn.lbm.orders import Storage
from lbmlearn.lbm.solver import step
from support import collision, flow, pairs

BGK = collision("bgk", 0.7)
DATA = pairs(BGK, 600)


def guo(f, force):
    """BGK with the forcing of Guo, Zheng and Shi (2002)."""
    rho, momentum = D2Q9.moments(f)
    u, c = (momentum + force / 2) / rho, D2Q9.c
    along = 3 * (force @ c.T - (u * force).sum(-1, keepdim=True)) + 9 * (u @ c.T) * (force @ c.T)
    return f - (f - D2Q9.equilibrium(rho, rho * u)) / 0.7 + (1 - 0.5 / 0.7) * D2Q9.w * along


def error(splits):
    found = torch.from_numpy(everything(splits))
    return (BGK(found[:, :9]) - found[:, 9:]).abs().max()


@pytest.mark.parametrize("solver", ["palabos", "lbmpy", "xlb"])
@pytest.mark.parametrize("lattice", [D2Q9, D3Q19, D3Q27], ids=lambda lattice: lattice.name)
def test_a_solver_sets_the_order_and_the_storage(lattice, solver, load_pairs):
    data, storage = pairs(collision("trt", 0.7, lattice), 300), Storage.choose(lattice, solver)
    stored = storage.store(data.pre), storage.store(data.post)
    expected = everything(load_pairs(data.pre, data.post, lattice=lattice))
    found = everything(load_pairs(*stored, lattice=lattice, solver=solver))
    assert np.abs(found - expected).max() < 1e-15
    with pytest.raises(InputError, match=f"presets fit: .*{solver}"):
        load_pairs(*stored, lattice=lattice, order="lettuce", shifted=storage.shifted)


def test_whole_populations_are_not_shifted_again(load_pairs):
    pre = DATA.pre / DATA.pre.sum(-1, keepdim=True)
    stored = map(Storage.choose(D2Q9, order="lbmpy").store, (pre, BGK(pre)))
    with pytest.raises(InputError, match=r"not stored minus their weights.*data\.order alone"):
        load_pairs(*stored, solver="lbmpy")


def test_post_in_the_opposite_places_is_named_and_undone(load_pairs):
    reverted = DATA.post[:, D2Q9.opposite]
    with pytest.raises(InputError, match=r"opposite's place.*set data\.post_opposite=true"):
        load_pairs(DATA.pre, reverted)
    assert error(load_pairs(DATA.pre, reverted, post_opposite=True)) < 1e-15
    assert error(load_pairs(reverted, DATA.pre, post_opposite=True, swap=True)) < 1e-15
    with pytest.raises(InputError, match=r"data\.post_opposite=true\. Leave that out"):
        load_pairs(DATA.pre, DATA.post, post_opposite=True)


@pytest.mark.parametrize("name", ["cavity", "taylor_green", "shear_layer"])
def test_successive_snapshots_are_no_pairs(name, load_pairs):
    running = flow(name, 0.52, size=24, speed=0.05)
    states = [running.initial()]
    for _ in range(30):
        states.append(step(running, collision(tau=0.52), states[-1]))
    with pytest.raises(InputError, match=r"after streaming|same cells and step"):
        load_pairs(torch.stack(states[10:-1]), torch.stack(states[11:]), drop_bad=True)


@pytest.mark.parametrize("size", [1e-4, 1e-5, 1e-7, 1e-10])
@pytest.mark.parametrize("gravity", [False, True])
def test_a_uniform_force_is_named_and_taken_out(size, gravity, load_pairs, logged):
    force = torch.tensor([size, 0], dtype=torch.float64)
    splits = load_pairs(DATA.pre, guo(DATA.pre, force * DATA.pre.sum(-1, True) ** gravity))
    assert f"uniform force of ({size:.4g}, 0){' times the density' * gravity}," in logged.text
    assert "The laws hold" not in logged.text
    assert error(splits) < size**2 + 1e-14
    assert splits.tau == pytest.approx(0.7, abs=1e-6)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_driven_channel_with_its_walls(dtype, load_pairs, logged):
    wall = (torch.arange(12) == 0)[:, None]
    force = torch.tensor([1e-5, 0], dtype=torch.float64)
    dump = record(
        D2Q9,
        lambda f: torch.where(wall, f[..., D2Q9.opposite], guo(f, force)),
        moving(D2Q9, torch.zeros(2, 12, 2, dtype=torch.float64)),
        steps=80,
    )
    splits = load_pairs(*(f.astype(dtype) for f in dump), drop_bad=True)
    assert len(everything(splits)) == 80 * 2 * 11
    assert "uniform force" in logged.text
    assert splits.tau == pytest.approx(0.7, abs=1e-3)


def test_a_force_that_varies_is_not_called_noise_alone(load_pairs, logged):
    force = 1e-5 * torch.arange(1200.0, dtype=torch.float64).sin().view(600, 2)
    load_pairs(DATA.pre, guo(DATA.pre, force))
    assert "Momentum changes and mass does not" in logged.text
    assert "uniform force" not in logged.text


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-6), (1e-6, 0.01)])
@pytest.mark.parametrize("lattice", [D2Q9, D3Q19], ids=lambda lattice: lattice.name)
def test_tau_is_that_without_the_eddy_viscosity(lattice, noise, tolerance, load_pairs):
    teacher = collision("smagorinsky", 0.505, lattice, constant=0.14)
    pre = flow_states(teacher, lattice)
    splits = load_pairs(pre, noisy(teacher(pre).numpy(), noise), lattice=lattice, drop_bad=True)
    assert splits.tau - 0.5 == pytest.approx(0.005, rel=tolerance)
    assert splits.teacher == {"name": "smagorinsky", "constant": pytest.approx(0.14, rel=tolerance)}


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
@pytest.mark.parametrize("name", ["bgk", "mrt", "entropic", "kbc", "cumulant"])
def test_no_eddy_viscosity_is_seen_where_there_is_none(name, noise, load_pairs):
    teacher = collision(name, 0.52)
    pre = flow_states(teacher)
    pair = noisy(pre.numpy(), noise, 1), noisy(teacher(pre).numpy(), noise)
    assert load_pairs(*pair, check=False).teacher is None


@pytest.mark.parametrize("noise", [0, 1e-8, 1e-3])
def test_a_collision_that_is_not_quadratic_is_named_unless_noise_hides_it(
    noise, load_pairs, logged
):
    pre = flow_states(BGK)
    load_pairs(pre, noisy(collision("mrt", 0.7)(pre).numpy(), noise))
    assert "not quadratic" not in logged.text
    load_pairs(pre, noisy(recursive_regularized(pre, 0.7).numpy(), noise))
    assert ("not quadratic" in logged.text) == (noise < 1e-3)
