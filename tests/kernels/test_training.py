"""The compiled training step against autograd and torch's own Adam."""

import itertools

import numpy as np
import pytest
import torch

from lbmlearn.errors import InputError
from lbmlearn.kernels import training
from lbmlearn.lbm.lattice import D2Q9, D3Q19
from lbmlearn.operators.loss import Loss
from lbmlearn.training.modules.pairs import PairModule
from lbmlearn.training.optimizers.adam import Adam
from support import CONSERVATIONS, SYMMETRIES, collision, make_operator, pairs, weights

UNSCALED = {"input_scale": None, "output_scale": None}
DESIGNS = [
    *({"symmetry": s, "conservation": c} for s, c in itertools.product(SYMMETRIES, CONSERVATIONS)),
    UNSCALED,
    {"symmetry": "none", "conservation": "soft", "head": "relu", "scaling": False},
    {"head": "residual", "options": {"width": 7, "depth": 3}},
    {"lattice": D3Q19, "options": {"width": 5, "depth": 1}},
]
every_design = pytest.mark.parametrize("design", DESIGNS, ids=map(str, range(len(DESIGNS))))


def loss_for(operator):
    design = operator.card.architecture
    if design.conservation != "soft":
        return Loss(operator.lattice)
    return Loss(D2Q9, 0.0, 0.7, True) if design.scaling else Loss(D2Q9, 0.3, 0.7)


def adam(operator, engine, size):
    module = PairModule(operator, loss_for(operator), Adam(), engine)
    module.method.prepare(module, size)
    return module


@every_design
def test_gradients(design):
    operator = make_operator(**design)
    data, loss = pairs(collision(lattice=operator.lattice), 45), loss_for(operator)
    value = loss(operator(data.pre), data.post)
    expected = torch.cat(
        [g.flatten() for g in torch.autograd.grad(value, [*operator.parameters()])]
    )

    model, gradient = training.describe(operator, loss), np.zeros(len(expected))
    arrays = (data.pre.numpy(), data.post.numpy(), weights(operator).numpy(), gradient)
    ours = training.backpropagate(model, *arrays, training.workspace(model))
    assert ours == pytest.approx(value.item(), rel=1e-12)
    assert np.abs(gradient - expected.numpy()).max() < 1e-12 * expected.abs().max()


@every_design
def test_a_hundred_updates(design):
    plain, *ours = (make_operator(**design) for _ in range(3))
    data = pairs(collision(lattice=plain.lattice), 99 * 32 + 5)
    reference = torch.optim.Adam(plain.parameters(), lr=1e-3)
    for batch in data.split(32):
        reference.zero_grad()
        loss_for(plain)(plain(batch.pre), batch.post).backward()
        reference.step()
    for operator, engine in zip(ours, ("torch", "compiled"), strict=True):
        module = adam(operator, engine, len(data))
        for chunk in data.split(40 * 32):
            module.method.update(module, chunk)
        assert module.method.description == f"adam, {engine} engine"
        assert (weights(operator) - weights(plain)).abs().max() < 1e-9


@pytest.mark.parametrize(
    "design",
    [
        {"network": "gated"},
        {"positive": True},
        {"tau_range": (0.6, 1)},
        {"options": {"activation": "tanh"}},
    ],
)
def test_without_a_kernel_auto_takes_torch_and_compiled_is_refused(design):
    assert adam(make_operator(**design), "auto", 32).method.description == "adam, torch engine"
    with pytest.raises(InputError, match="engine=compiled has no path for training"):
        adam(make_operator(**design), "compiled", 32)
