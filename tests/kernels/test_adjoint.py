"""Gradients through the compiled collision against torch's own."""

import pytest
import torch

from lbmlearn.kernels.unroll import Start, Unroller
from support import (
    ON_ONE_CELL,
    collision,
    compiled_slopes,
    convolutions,
    corrected,
    flow,
    make_operator,
    pairs,
    stencil,
    with_wall,
)

OF_BLOCKS = {
    "stencil": lambda: stencil(tau=0.55),
    "ghosts": lambda: stencil(tau=0.55, options={"walls": True}),
    "wall": with_wall,
    "cnn": lambda: corrected(convolutions((3, 1), width=2), symmetry="none"),
}


def assert_gradient_is_torchs(operator, problem, f, steps):
    def gradient(engine):
        u = Unroller(problem, operator, engine).fields([Start(problem, f, 3)], [2, steps])[..., 1:]
        slopes = torch.autograd.grad(u.square().sum(), list(operator.parameters()))
        return torch.cat([slope.flatten() for slope in slopes])

    ours, theirs = gradient("compiled"), gradient("torch")
    assert 0 < (ours - theirs).norm() < 1e-11 * theirs.norm()


@pytest.mark.parametrize("network", ON_ONE_CELL)
def test_the_gradient_of_a_local_operator_equals_torchs(network):
    operator = make_operator("none", "projection", network, tau=0.6, positive=True)
    # A weight of zero drops out of a plain trace, but it has a gradient.
    list(operator.parameters())[-1].data.view(-1)[::3] = 0
    f = pairs(collision(), 49).pre.view(7, 7, 9)
    assert_gradient_is_torchs(operator, flow("taylor_green", 0.6, size=7), f, 25)


@pytest.mark.parametrize("kind", OF_BLOCKS)
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cavity", {"size": 9, "period": 20}),
        ("channel", {"size": 7}),
        ("forced_turbulence", {"size": 8, "waves": 1, "drag": 1}),
        ("wake", {"size": 4}),
    ],
)
def test_the_gradient_of_one_that_reads_its_block_equals_torchs(kind, name, options):
    problem = flow(name, 0.55, speed=0.02, **options)
    if kind == "wall" and problem.links is None:
        pytest.skip("only the wall's weights train, and this flow has no wall")
    noise = torch.rand(*problem.shape, 9, generator=torch.Generator().manual_seed(0))
    assert_gradient_is_torchs(OF_BLOCKS[kind](), problem, problem.initial() * (1 + noise / 100), 6)


def test_the_derivative_of_every_operation():
    scale = torch.tensor(3.0, dtype=torch.float64, requires_grad=True)

    def collide(f):
        smooth = (scale * f).exp() * f.sqrt() / f.sum(-1, keepdim=True) + f.log()
        return smooth.where(f > 0.1, f.minimum(f.flip(-1) / 2) * f.clamp_min(0.028) * scale)

    f = pairs(collision(), 11).pre.requires_grad_()
    _, by_f, (by_scale,) = compiled_slopes(collide, f)
    theirs = torch.autograd.grad(collide(f).sum(), [f, scale])
    torch.testing.assert_close((by_f, by_scale), theirs, rtol=1e-13, atol=1e-13)
