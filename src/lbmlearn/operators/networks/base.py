"""The base class of every network, their registry, and a linear layer."""

import math
from typing import ClassVar

import torch
from torch import Tensor, nn

from lbmlearn.memory import require_memory
from lbmlearn.operators.card import HeadName
from lbmlearn.registry import Registry


class Network(nn.Module):
    """Maps `(..., q + conditions)` to `(..., q)`, in float64.

    A subclass is constructed as `cls(lattice, conditions, **options)`. `conditions` is 1 for an
    operator over a range of tau, whose last input is then `1 / tau`, and otherwise 0.
    """

    name: ClassVar[str]
    head: ClassVar[HeadName | None] = None
    """The head that this network is made for, if not the paper's."""
    homogeneous: ClassVar[bool] = False
    """Whether it commutes with a positive factor by construction."""
    equivariant: ClassVar[bool] = False
    """Whether it commutes with the lattice's group by construction."""
    physical: ClassVar[bool] = False
    """Whether it takes `f / rho` and `1 / tau` as they are, and gives a change that has no mass
    or momentum."""
    reach: ClassVar[int] = 0
    """At 1 it is a whole collision that keeps every law but positivity by itself, and is called as
    `Collision.collide_block` is."""
    reads_ghosts = False
    """As for a `Collision`."""

    def usual_size(self, parameter: Tensor) -> Tensor:
        """That of each of its elements, by which a ridge divides it."""
        return torch.ones_like(parameter)

    def shares(self, tau: float) -> Tensor:
        """Where each parameter has a row for each of several taus: what each counts at `tau`."""
        return torch.ones(1, dtype=torch.float64)

    def terms(self, tau: float | None = None) -> list[tuple[str, str, float]]:
        """What it learned, as moment, term and weight, if its weights can be read that way."""
        return []


NETWORKS: Registry[Network] = Registry("network", __package__)


def linear(inputs: int, outputs: int, gain: float = math.sqrt(2), bias: bool = False) -> nn.Linear:
    """A float64 layer whose weights are uniform with variance `gain^2 / inputs` (He)."""
    require_memory(8 * inputs * outputs, f"a network layer of {inputs} x {outputs} weights")
    layer = nn.Linear(inputs, outputs, bias=bias, dtype=torch.float64)
    bound = gain * math.sqrt(3 / inputs)
    nn.init.uniform_(layer.weight, -bound, bound)
    return layer
