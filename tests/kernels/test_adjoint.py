"""Gradients through the compiled collision against torch's own."""

import pytest
import torch

from lbmlearn.kernels.adjoint import DifferentiableProgram
from lbmlearn.lbm.solver import step
from support import ON_ONE_CELL, collision, flow, make_operator, pairs

BOX = flow("taylor_green", size=7)


def gradient(operator, collide):
    f = start = pairs(collision(), 49).pre.view(7, 7, 9).requires_grad_()
    for _ in range(25):
        f = step(BOX, collide, f)
    loss = BOX.lattice.velocity(f).square().sum()
    slopes = torch.autograd.grad(loss, [start, *operator.parameters()])
    return torch.cat([slope.flatten() for slope in slopes])


@pytest.mark.parametrize("network", ON_ONE_CELL)
def test_gradients_equal_torchs(network):
    operator = make_operator("none", "projection", network, tau=0.6, positive=True)
    # A weight of zero drops out of a plain trace, but it has a gradient.
    list(operator.parameters())[-1].data.view(-1)[::3] = 0
    ours, theirs = (gradient(operator, c) for c in (DifferentiableProgram(operator, 9), operator))
    assert (ours - theirs).norm() < 1e-12 * theirs.norm()


def test_the_derivative_of_every_operation():
    scale = torch.tensor(3.0, dtype=torch.float64, requires_grad=True)

    def collide(f):
        smooth = (scale * f).exp() * f.sqrt() / f.sum(-1, keepdim=True) + f.log()
        return smooth.where(f > 0.1, f.minimum(f.flip(-1) / 2) * f.clamp_min(0.028) * scale)

    f = pairs(collision(), 11).pre.requires_grad_()
    twin = DifferentiableProgram(collide, 9)
    ours, theirs = (torch.autograd.grad(g(f).square().sum(), [f, scale]) for g in (twin, collide))
    torch.testing.assert_close(ours, theirs, rtol=1e-13, atol=1e-13)
