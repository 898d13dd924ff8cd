"""The paper's network."""

from itertools import pairwise

from torch import Tensor, nn

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.memory import require_memory
from lbmlearn.operators.activations import make_activation
from lbmlearn.operators.networks.base import NETWORKS, Network, linear
from lbmlearn.registry import Count


@NETWORKS.register("mlp")
class MLP(Network):
    """`depth` hidden layers of `width` units. With ReLU and no biases it is homogeneous (P1)."""

    def __init__(
        self,
        lattice: Lattice,
        conditions: int,
        *,
        width: Count = 50,
        depth: Count = 2,
        activation: str = "relu",
    ) -> None:
        super().__init__()
        require_memory(8 * depth * width**2, f"network.width={width} and network.depth={depth}")
        self.sizes = [lattice.q + conditions, *[width] * depth, lattice.q]
        self.layers = nn.ModuleList(linear(*pair) for pair in pairwise(self.sizes))
        self.activation = make_activation(activation)
        self.homogeneous = activation == "relu"  # type: ignore[misc]

    def forward(self, x: Tensor) -> Tensor:
        *hidden, last = self.layers
        for layer in hidden:
            x = self.activation(layer(x))
        return last(x)
