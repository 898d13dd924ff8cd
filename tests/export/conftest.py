import re

import pytest
import torch

import lbmlearn
from support import ROOT, flow, make_operator, stencil


@pytest.fixture(scope="session")
def closure():
    """An operator that reads its neighbours, with weights that matter and keep it stable."""
    operator = make_operator("none", "none", "stencil", tau=0.55, tau_range=(0.52, 1.0))
    generator = torch.Generator().manual_seed(0)
    for weight in operator.requires_grad_(False).parameters():
        weight.normal_(0, 0.02, generator=generator)
    return operator


@pytest.fixture(scope="session")
def ghostly():
    """A closure that reads ghost velocities, and whose weights follow tau."""
    options = {"walls": True, "taus": [0.53, 0.6, 0.8], "magic": 0.1}
    operator = stencil(tau=0.55, tau_range=(0.52, 1.0), options=options).requires_grad_(False)
    operator.network.weights.mul_(0.1)  # which keeps it stable beside walls
    return operator


@pytest.fixture(scope="session")
def guarded():
    return lbmlearn.load("stencil", 0.52)


@pytest.fixture(scope="session")
def walled():
    return lbmlearn.load("wall_closure", 0.52)


@pytest.fixture(scope="session")
def box():
    return flow("box", 0.55, size=24, speed=0.005, block=True, peak=3.0)


@pytest.fixture(scope="session")
def lines_for():
    """The lines that the docs give users to paste, by the solver's heading."""
    page = (ROOT / "docs/export.md").read_text()
    return dict(re.findall(r"### (\w+).*?```\w+\n(.*?)```", page, re.DOTALL))
