import re

import pytest
import torch

from support import ROOT, make_operator


@pytest.fixture(scope="session")
def closure():
    """An operator that reads its neighbours, with weights that matter and keep it stable."""
    operator = make_operator("none", "none", "stencil", tau=0.55, tau_range=(0.52, 1.0))
    generator = torch.Generator().manual_seed(0)
    for weight in operator.requires_grad_(False).parameters():
        weight.normal_(0, 0.02, generator=generator)
    return operator


@pytest.fixture(scope="session")
def lines_for():
    """The lines that the docs give users to paste, by the solver's heading."""
    page = (ROOT / "docs/own-data.md").read_text()
    return dict(re.findall(r"### (\w+).*?```\w+\n(.*?)```", page, re.DOTALL))
