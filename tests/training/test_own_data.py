"""From pairs that another code wrote to an operator that runs like that code."""

import lbmpy
import numpy as np
import pytest
import torch

import lbmlearn
from lbmlearn.analysis.rollouts import FlowBenchmark, field_error
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lbm.orders import Storage, permutation
from lbmlearn.operators.loss import msre
from peers import Lbmpy, Lettuce
from support import NO_FLOWS, collision, flow, pairs

LEARN = (
    "train",
    "experiment=gated",
    "data=file",
    "data.path=pairs.npz",
    "logger=csv",
    "out=run",
    *NO_FLOWS,
)


@pytest.mark.parametrize(("code", "name"), [(Lettuce, "regularized"), (Lbmpy, "mrt")])
def test_pairs_from_another_code(code, name, cli):
    peer, order = code(name, 0.7, 16), permutation(D2Q9, code.order)
    pre = pairs(collision(), 256).pre.view(16, 16, 9)[..., order]
    np.savez("pairs.npz", f_pre=pre, f_post=peer.collide(pre))
    assert "Estimated tau=0.7 " in cli(*LEARN, f"data.order={peer.order}").out

    vortex = flow("taylor_green", 0.7, size=16, speed=0.02)
    ours, _ = make_stepper(vortex, lbmlearn.load("run")).advance(vortex.initial(), 200)
    theirs = peer.run(vortex.initial()[..., order], 200)[..., order.argsort()]
    assert field_error(vortex, ours, theirs) < 1e-8


def test_lbmpy_as_it_comes(cli):
    """By default it is incompressible, stores `f - w`, and leaves a layer of ghost cells alone."""
    kernel = lbmpy.create_lb_function(
        lbm_config=lbmpy.LBMConfig(relaxation_rate=1 / 0.7, kernel_type="collide_only"),
        lbm_optimisation=lbmpy.LBMOptimisation(field_layout="numpy"),
    )
    storage = Storage.choose(D2Q9, "lbmpy")
    pre = storage.store(pairs(collision(), 18 * 18).pre).view(18, 18, 9)
    kernel(src=(post := pre.numpy().copy()))
    np.savez("pairs.npz", f_pre=pre, f_post=post)
    said = cli(*LEARN, "data.solver=lbmpy", "data.drop_bad=true", "model.scaling=false")
    assert "68 of 324 pairs are left unchanged" in said.out + said.err
    assert "only model.scaling=false learns it" in said.out + said.err
    pre, post = (storage.restore(torch.as_tensor(f))[1:-1, 1:-1] for f in (pre, post))
    assert (lbmlearn.load("run")(pre) - post).abs().max() < 1e-12


def test_noise_averages_out(cli):
    teacher = collision("trt", 0.7)
    data, clean = pairs(teacher, 1250), pairs(teacher, 500, seed=1)
    noise = 1 + 1e-3 * np.random.default_rng(0).standard_normal(data.post.shape)
    np.savez("pairs.npz", f_pre=data.pre, f_post=data.post.numpy() * noise)
    cli(*LEARN, "tau=0.7", "trainer.max_epochs=2")
    operator = lbmlearn.load("run")
    assert msre(clean.predict(operator), clean.post) < 9e-6 / 50
    assert FlowBenchmark(flow("taylor_green", 0.7), teacher).run(operator).passed
