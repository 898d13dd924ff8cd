"""A convolutional network with the lattice's symmetry, that multiplies learned differences."""

import itertools
import math

import torch
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.images import turn_grid
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.memory import require_memory
from lbmlearn.operators.channels import Channels
from lbmlearn.operators.networks.base import NETWORKS, FieldNetwork
from lbmlearn.registry import Count

_ORDERS = (
    (1, 1),
    (0, 2),
)  # of the two factors, in turn: with less, they would change the viscosity
_MODULI = 2  # so many products take the modulus of their first factor, as an eddy viscosity does
_LAST_SCALE = 0.05  # so that one learning rate suits all layers


@NETWORKS.register("bilinear")
class Bilinear(FieldNetwork):
    """A group convolution (Cohen and Welling, 2016) gives `width` pairs of differences, which are
    multiplied, as advection multiplies the velocity and its gradient. Further group convolutions,
    with SiLU between them, lead to the outputs. `kernels` are the odd sizes of all of them.

    Each filter has a turned copy for each element of the group, so one pass has the symmetry. The
    factors are two first differences, or a second difference and any filter with a bias. So a
    uniform stream gets no correction, and a long wave keeps its viscosity, whatever the weights.
    """

    equivariant = True
    blind: Tensor
    has_bias: Tensor

    def __init__(
        self,
        lattice: Lattice,
        channels: Channels,
        *,
        width: Count = 4,
        kernels: tuple[Count, ...] = (5, 1),
    ) -> None:
        super().__init__()
        if len(kernels) < 2 or kernels[0] < 3 or not all(size % 2 for size in kernels):
            raise InputError(
                f"network.kernels={list(kernels)} must list two odd sizes or more, from 3 or above"
            )
        images, (first, *middle, last) = len(lattice.group), kernels
        taps = sum(size**lattice.d for size in kernels)
        require_memory(32 * taps * (images * width) ** 2, f"network.width={width}")
        hidden = _regular(lattice, width)
        self.factors = _Tied(lattice, channels.turned_inputs, 2 * width, first)
        self.bias = nn.Parameter(torch.zeros(width))
        self.layers = nn.ModuleList(_Tied(lattice, hidden, width, n) for n in middle)
        self.last = _Tied(lattice, channels.turned_outputs, width, last)
        nn.init.zeros_(self.last.weight)

        self._images = images
        orders = torch.tensor(_ORDERS)[torch.arange(width) % 2].T.flatten()
        lower = (orders[:, None] - channels.derivatives).clamp_min(0)
        buffers = {
            "blind": _without_polynomials(lattice.d, first)[lower],
            "has_bias": (orders[:width] == 0).double(),
        }
        for name, buffer in buffers.items():
            self.register_buffer(name, buffer, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        weight = self.factors.weight
        filters = (self.blind * weight.flatten(2)[:, :, None]).sum(-1)
        bias = (self.has_bias * self.bias).repeat_interleave(self._images)
        both = _convolve(x, self.factors(filters), torch.cat([bias, 0 * bias]))
        moduli = self._images * min(_MODULI, len(self.bias) // 2)
        absolute, signed, second = both.split([moduli, len(bias) - moduli, len(bias)], 1)
        x = torch.cat([absolute.abs(), signed], 1) * second
        for layer in self.layers:
            x = nn.functional.silu(_convolve(x, layer(layer.weight)))
        return _convolve(x, self.last(_LAST_SCALE * self.last.weight).transpose(0, 1))


class _Tied(nn.Module):
    """A convolution whose `filters` have a tied copy for each element of the group, which turns the
    channels by its signed permutation in `turns`."""

    sources: Tensor
    signs: Tensor

    def __init__(self, lattice: Lattice, turns: Tensor, filters: int, size: int) -> None:
        super().__init__()
        shape = (filters, turns.shape[-1], *[size] * lattice.d)
        self.weight = nn.Parameter(torch.randn(shape) / math.sqrt(math.prod(shape[1:])))
        numbers = 1 + torch.arange(math.prod(shape), dtype=torch.float64).view(shape)
        images = [
            turn_grid(lattice, torch.einsum("ab,fb...->fa...", turn.round(), numbers), k)
            for k, turn in enumerate(turns)
        ]
        if not torch.allclose(turns, turns.round(), atol=1e-12):
            raise InputError(f"network=bilinear has no tied filters on {lattice.name}")
        signed = torch.stack(images, 1).flatten(0, 1)
        self.register_buffer("sources", signed.abs().long() - 1, persistent=False)
        self.register_buffer("signs", signed.sign(), persistent=False)

    def forward(self, filters: Tensor) -> Tensor:
        """The kernel that holds all images of `filters`, which are shaped like the weight."""
        return (
            filters.flatten().index_select(0, self.sources.flatten()).view_as(self.signs)
            * self.signs
        )


def _regular(lattice: Lattice, filters: int) -> Tensor:
    """For each element of the group, how it permutes the outputs of so many tied filters."""
    turns = lattice.turns
    products = (turns[None, :] @ turns[:, None])[:, None] == turns[None, :, None]
    single = products.flatten(3).all(-1).double()
    return torch.stack([torch.block_diag(*[matrix] * filters) for matrix in single])


def _without_polynomials(d: int, size: int) -> Tensor:
    """For the orders 0, 1 and 2, the projection on the filters that are blind to lower powers."""
    offsets = torch.tensor(list(itertools.product(range(size), repeat=d))).double() - size // 2
    powers = torch.cat([torch.ones_like(offsets[:, :1]), offsets], 1)
    powers = powers / powers.norm(dim=0)
    lower = (powers[:, :count] for count in (0, 1, 1 + d))
    return torch.stack([torch.eye(len(offsets)) - x @ x.T for x in lower])


def _convolve(x: Tensor, kernel: Tensor, bias: Tensor | None = None) -> Tensor:
    ones = (1,) * (x.ndim - 2)
    convolve = torch.conv2d if len(ones) == 2 else torch.conv3d
    return convolve(x, kernel, bias, ones, (0,) * len(ones), ones, 1)
