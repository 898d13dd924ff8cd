"""Gradients through the compiled collision against torch's own."""

import functools

import pytest
import torch

from lbmlearn.data.windows import unroll
from lbmlearn.kernels.adjoint import DifferentiableProgram
from lbmlearn.kernels.engine import make_differentiable
from lbmlearn.lbm.solver import step
from lbmlearn.operators.networks import NETWORKS
from support import collision, flow, make_operator, pairs

BOX = flow("taylor_green", size=7)


def gradient(operator, advance):
    f = pairs(collision(), 49).pre.view(7, 7, 9).requires_grad_()
    loss = BOX.lattice.velocity(advance(f)).square().sum()
    return torch.cat([g.flatten() for g in torch.autograd.grad(loss, [f, *operator.parameters()])])


@pytest.mark.parametrize("network", [n for n in NETWORKS.names() if not NETWORKS[n].reach])
def test_gradients_equal_torchs(network):
    operator = make_operator("none", "projection", network, tau=0.6, positive=True)
    # A weight of zero drops out of a plain trace, but it has a gradient.
    list(operator.parameters())[-1].data.view(-1)[::3] = 0

    def plain(f):
        for _ in range(25):
            f = step(BOX, operator, f)
        return f

    theirs = gradient(operator, plain)
    ours = gradient(operator, lambda f: unroll(BOX, DifferentiableProgram(operator, 9), f, 25))
    assert (ours - theirs).norm() < 1e-12 * theirs.norm()


def test_the_derivative_of_every_operation():
    scale = torch.tensor(3.0, dtype=torch.float64, requires_grad=True)

    def collide(f):
        smooth = (scale * f).exp() * f.sqrt() / f.sum(-1, keepdim=True) + f.log()
        return smooth.where(f > 0.1, f.minimum(f.flip(-1) / 2) * f.clamp_min(0.028) * scale)

    f = pairs(collision(), 11).pre.requires_grad_()
    twin = make_differentiable(collide, 9, f.device, "compiled")
    ours, theirs = (torch.autograd.grad(g(f).square().sum(), [f, scale]) for g in (twin, collide))
    torch.testing.assert_close(ours, theirs, rtol=1e-13, atol=1e-13)


def test_a_stencil_is_left_to_torch():
    operator = make_operator("none", "none", "stencil")
    for collide in (operator, functools.partial(operator, tau=1.0)):
        assert make_differentiable(collide, 9, torch.device("cpu"), "auto") is collide


def test_a_long_unroll_keeps_one_field_for_every_twenty_steps():
    operator, kept = make_operator("none", "none", "relaxation"), []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: kept.append(x.numel()), lambda x: x):
        unroll(BOX, operator, BOX.initial(), 100)
    assert 0 < sum(kept) <= 5 * BOX.initial().numel()
