"""The base classes of networks, their registry, and a linear layer."""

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
    """Whether `network(a f) = a network(f)` for any weights and any positive `a`."""
    equivariant: ClassVar[bool] = False
    """Whether it commutes with the lattice's rotations and reflections for any weights."""

    def weight_scales(self, parameter: Tensor) -> Tensor:
        """The scale of each of the parameter's weights in the L2 penalty."""
        return torch.ones_like(parameter)

    def knot_weights(self, tau: float) -> Tensor:
        """If each parameter has a row for each of several taus, the share of each row at `tau`."""
        return torch.ones(1, dtype=torch.float64)

    def terms(self, tau: float | None = None) -> list[tuple[str, str, float]]:
        """What it learned, as moment, term and weight, if its weights can be read that way."""
        return []


class CollisionNetwork(Network):
    """A whole collision with weights, which keeps its `laws` by itself.

    It is called as `Collision.collide_block` is, and has a `reach` of 0 or 1.
    """

    head = "residual"
    laws: ClassVar[frozenset[str]] = frozenset({"scale", "symmetry", "mass", "momentum"})
    reach: ClassVar[int] = 0
    reads_ghosts = False
    clearance = 0
    wall: nn.Module | None
    """The network of its `Collision.wall_term`, if it has one."""


class FieldNetwork(Network):
    """Maps fields `(batch, inputs, *shape)` to `(batch, outputs, *shape)`, for `make_closure`.

    A subclass is constructed as `cls(lattice, inputs, outputs, **options)`. One that is
    `equivariant` gets the `channels` in place of their counts, and must start at an output of zero.
    """


NETWORKS: Registry[Network] = Registry("network", __package__)


def linear(inputs: int, outputs: int, gain: float = math.sqrt(2), bias: bool = False) -> nn.Linear:
    """A float64 `nn.Linear` from `(..., inputs)` to `(..., outputs)`, with a `bias` or not. Its
    weights are uniform with the variance `gain^2 / inputs` (He)."""
    require_memory(8 * inputs * outputs, f"a network layer of {inputs} x {outputs} weights")
    layer = nn.Linear(inputs, outputs, bias=bias, dtype=torch.float64)
    bound = gain * math.sqrt(3 / inputs)
    nn.init.uniform_(layer.weight, -bound, bound)
    return layer
