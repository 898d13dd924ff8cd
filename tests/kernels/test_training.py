"""The compiled training step against autograd and torch's own Adam."""

import itertools

import numpy as np
import pytest
import torch

from lbmlearn.kernels.fused import step
from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.lbm.lattice import D2Q9, D3Q19
from lbmlearn.operators.loss import Loss
from lbmlearn.training.optimizers.fused import FusedStep
from support import CONSERVATIONS, SYMMETRIES, collision, make_operator, pairs, weights

UNSCALED = {"input_scale": None, "output_scale": None}
DESIGNS = [
    *({"symmetry": s, "conservation": c} for s, c in itertools.product(SYMMETRIES, CONSERVATIONS)),
    UNSCALED,
    {"symmetry": "none", "conservation": "soft", "head": "relu", "scaling": False},
    {"head": "residual", "options": {"width": 7, "depth": 3}},
    {"lattice": D3Q19, "options": {"width": 5, "depth": 1}},
    *({"options": {"activation": name}} for name in ("tanh", "silu", "softmax")),
    {"symmetry": "none", "options": {"activation": "softmax", "depth": 3}, **UNSCALED},
]
every_design = pytest.mark.parametrize("design", DESIGNS, ids=map(str, range(len(DESIGNS))))


def loss_for(operator):
    design = operator.card.architecture
    if design.conservation != "soft":
        return Loss(operator.lattice)
    return Loss(D2Q9, 0.0, 0.7, True) if design.scaling else Loss(D2Q9, 0.3, 0.7)


def fused(operator):
    return FusedStep(operator, loss_for(operator), torch.optim.Adam(operator.parameters(), 1e-3))


def backpropagate(operator, data):
    """The kernel's loss, its gradient, and how many units of each layer were on at the end."""
    model = step.describe(operator, loss_for(operator))
    flat, work = weights(operator).numpy(), step.workspace(model)
    gradient = np.empty_like(flat)
    value = step.backpropagate(model, data.pre.numpy(), data.post.numpy(), flat, gradient, work)
    return value, gradient, work.on.tolist()


def assert_as_autograd(operator, data):
    value = loss_for(operator)(operator(data.pre), data.post)
    expected = torch.cat(
        [g.flatten() for g in torch.autograd.grad(value, [*operator.parameters()])]
    )
    ours, gradient, _ = backpropagate(operator, data)
    assert ours == pytest.approx(value.item(), rel=1e-12)
    assert np.abs(gradient - expected.numpy()).max() <= 1e-12 * expected.abs().max()


@every_design
def test_gradients(design):
    operator = make_operator(**design)
    assert_as_autograd(operator, pairs(collision(lattice=operator.lattice), 45))


def test_only_the_units_that_are_on_take_part():
    operator, data = make_operator("none", "none", **UNSCALED), pairs(collision(), step.LANES)
    first, second, _ = operator.network.layers
    hidden = first(data.pre).relu()
    on = [(layer > 0).any(0).sum().item() for layer in (hidden, second(hidden))]
    assert 0 < min(on) <= max(on) < 40
    assert backpropagate(operator, data)[2] == [9, *on, 9]


@pytest.mark.parametrize("on", range(5))
def test_a_layer_may_have_any_number_of_units_on(on):
    operator = make_operator(**UNSCALED)
    with torch.no_grad():
        operator.network.layers[1].weight.abs_()[on:] *= -0.01
    assert_as_autograd(operator, pairs(collision(), 45))


@pytest.mark.parametrize("layer", range(3))
def test_a_unit_that_is_not_a_number_reaches_the_loss(layer):
    operator = make_operator(**UNSCALED)
    with torch.no_grad():
        operator.network.layers[layer].weight[3] = torch.nan
    assert np.isnan(backpropagate(operator, pairs(collision(), 32))[0])


@every_design
def test_a_hundred_updates(design):
    plain, ours = (make_operator(**design) for _ in range(2))
    data = pairs(collision(lattice=plain.lattice), 99 * 32 + 5)
    reference = torch.optim.Adam(plain.parameters(), lr=1e-3)
    for batch in data.split(32):
        reference.zero_grad()
        loss_for(plain)(plain(batch.pre), batch.post).backward()
        reference.step()
    fast = fused(ours)
    for chunk in data.split(40 * 32):
        fast.update(chunk, 32)
    assert (weights(ours) - weights(plain)).abs().max() < 1e-9


@pytest.mark.parametrize(
    "design",
    [
        {"network": "gated"},
        {"positive": True},
        {"tau_range": (0.6, 1)},
        {"options": {"activation": "gelu"}},
    ],
)
def test_a_design_without_a_kernel_is_named(design):
    with pytest.raises(NotCompilableError, match=r"gated|positive|gelu"):
        fused(make_operator(**design))
