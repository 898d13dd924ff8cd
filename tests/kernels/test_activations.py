"""torch's activations in a user's network: compiled, differentiated and exported."""

import pytest
import torch
from torch import nn

import lbmlearn
from lbmlearn.export.formats import FORMATS, export
from support import compiled_slopes

activations = pytest.mark.parametrize(
    "activation",
    [
        nn.ELU(0.7),
        nn.GELU(),
        nn.GELU("tanh"),
        nn.LeakyReLU(0.2),
        nn.Mish(),
        nn.Softplus(),
        nn.Softplus(beta=3, threshold=5),
    ],
    ids=repr,
)


@activations
def test_values_and_slopes_equal_torchs(activation):
    sizes = torch.logspace(-3, 3, 400, dtype=torch.float64)
    x = torch.cat([-sizes, sizes, torch.zeros(1)]).view(-1, 9).requires_grad_()
    (ours, slopes, _), theirs = compiled_slopes(activation, x), activation(x)
    torch.testing.assert_close(ours, theirs, rtol=1e-14, atol=1e-14)
    torch.testing.assert_close(slopes, *torch.autograd.grad(theirs.sum(), x), rtol=0, atol=1e-12)


@activations
def test_a_network_with_it_exports(activation):
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(9, 4), activation, nn.Linear(4, 9))
    operator = lbmlearn.make_operator(network=network, symmetry="none", tau=1.0)
    for format in FORMATS:
        assert export(operator, format).error < 1e-13
    assert export(operator, "c", dtype="float32").error < 1e-6
