"""A stack of convolutions, as the network of a closure."""

from itertools import pairwise

from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.memory import require_memory
from lbmlearn.operators.activations import make_activation
from lbmlearn.operators.networks.base import NETWORKS, FieldNetwork
from lbmlearn.registry import Count


@NETWORKS.register("cnn")
class CNN(FieldNetwork):
    """Unpadded convolutions, with a hidden layer of `width` channels between each two.

    `kernels` are their odd sizes, so the reach is half the sum of each less one.
    """

    def __init__(
        self,
        lattice: Lattice,
        inputs: int,
        outputs: int,
        *,
        width: Count = 16,
        kernels: tuple[Count, ...] = (3, 3),
        activation: str = "silu",
    ) -> None:
        super().__init__()
        if not kernels or not all(size % 2 for size in kernels):
            raise InputError(f"network.kernels={list(kernels)} must list odd sizes, at least one")
        taps = sum(size**lattice.d for size in kernels)
        require_memory(8 * taps * width**2, f"network.width={width}")
        convolution = nn.Conv2d if lattice.d == 2 else nn.Conv3d
        widths = pairwise([inputs, *[width] * (len(kernels) - 1), outputs])
        self.layers = nn.ModuleList(
            convolution(*pair, size) for pair, size in zip(widths, kernels, strict=True)
        )
        self.activation = make_activation(activation, features=1)

    def forward(self, x: Tensor) -> Tensor:
        *hidden, last = self.layers
        for layer in hidden:
            x = self.activation(layer(x))
        return last(x)
