"""Lattice-equivariant layers, after Ortali et al., arXiv:2405.13850."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.memory import require_memory
from lbmlearn.operators.networks.base import NETWORKS, Network
from lbmlearn.registry import Count


def pair_orbits(lattice: Lattice) -> Tensor:
    """Number the pairs of velocities, `(q, q)`, alike if the group maps one onto the other."""
    pairs = lattice.group[:, :, None] * lattice.q + lattice.group[:, None, :]
    return pairs.amin(0).unique(return_inverse=True)[1]


class EquivariantLinear(nn.Module):
    """Maps channels of q values to channels of q values, with one weight for each orbit."""

    index: Tensor

    def __init__(self, orbits: Tensor, inputs: int, outputs: int) -> None:
        super().__init__()
        count, q = int(orbits.max()) + 1, len(orbits)
        require_memory(4 * inputs * outputs * q**2, f"a network layer of {outputs} channels")
        bound = math.sqrt(6 / (inputs * q))  # He
        weights = torch.empty(outputs * inputs * count, dtype=torch.float64)
        self.weight = nn.Parameter(weights.uniform_(-bound, bound))
        first = count * torch.arange(outputs * inputs).view(outputs, 1, inputs, 1)
        index = (first + orbits[:, None, :]).reshape(outputs * q, inputs * q)
        self.register_buffer("index", index, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        return x @ self.weight.index_select(0, self.index.flatten()).view(self.index.shape).T


@NETWORKS.register("lenn")
class LENN(Network):
    """`depth` hidden ReLU layers of `channels` x q units: symmetric in a single evaluation."""

    homogeneous = equivariant = True

    def __init__(
        self, lattice: Lattice, conditions: int, *, channels: Count = 8, depth: Count = 2
    ) -> None:
        super().__init__()
        q, orbits = lattice.q, pair_orbits(lattice)
        # A condition is a scalar: it enters as a channel with the same value in each direction.
        self.inputs = [*range(q), *(q + k for k in range(conditions) for _ in range(q))]
        sizes = [1 + conditions, *[channels] * depth, 1]
        self.layers = nn.ModuleList(EquivariantLinear(orbits, *pair) for pair in pairwise(sizes))

    def forward(self, x: Tensor) -> Tensor:
        *hidden, last = self.layers
        x = x[..., self.inputs]
        for layer in hidden:
            x = layer(x).relu()
        return last(x)
