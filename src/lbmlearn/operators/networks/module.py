"""Any `torch.nn.Module` as the network of an operator."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn

from lbmlearn.operators import layers
from lbmlearn.operators.networks.base import Network

MODULE = "module"
"""The name on a card of a network that is a user's own module."""


class WrappedModule(Network):
    """A user's module, or else the one that the card's entry `spec` describes."""

    name = MODULE

    def __init__(self, spec: Mapping[str, Any], module: nn.Module | None) -> None:
        super().__init__()
        self.module = layers.rebuild(spec) if module is None else module

    def forward(self, x: Tensor) -> Tensor:
        """The module sees one batch axis, which is what most are written for."""
        return self.module(x.reshape(-1, x.shape[-1])).view(*x.shape[:-1], -1)


def describe_module(module: nn.Module) -> dict[str, Any]:
    """The card's entry for a user's `module`."""
    return {"name": MODULE, **layers.describe(module)}
