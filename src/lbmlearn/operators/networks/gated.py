"""A network of products, which can represent polynomials exactly."""

from typing import Literal

import torch
from torch import Tensor, nn

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.activations import make_activation
from lbmlearn.operators.networks.base import NETWORKS, Network, linear
from lbmlearn.registry import Count


@NETWORKS.register("gated")
class Gated(Network):
    """Each layer appends `units` features `(a . x) gate(b . x)` to x, and the output is linear
    in all of them, the input included. With the plain product, one layer holds quadratics."""

    head = "residual"

    def __init__(
        self,
        lattice: Lattice,
        conditions: int,
        *,
        units: Count = 4,
        depth: Count = 1,
        gate: Literal["product", "relu", "silu", "tanh"] = "product",
    ) -> None:
        super().__init__()
        widths = [lattice.q + conditions + layer * units for layer in range(depth + 1)]
        self.values = nn.ModuleList(linear(width, units, gain=1) for width in widths[:-1])
        self.gates = nn.ModuleList(linear(width, units, gain=1) for width in widths[:-1])
        self.gate = nn.Identity() if gate == "product" else make_activation(gate)
        self.output = linear(widths[-1], lattice.q, gain=1)

    def forward(self, x: Tensor) -> Tensor:
        for value, gate in zip(self.values, self.gates, strict=True):
            x = torch.cat([x, value(x) * self.gate(gate(x))], -1)
        return self.output(x)
