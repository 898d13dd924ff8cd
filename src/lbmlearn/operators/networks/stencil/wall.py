"""A neural network for the cells beside a boundary."""

import torch
from torch import Tensor, nn

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.networks.base import linear

_FAINT = 0.003  # differences of the velocity below this are no longer scaled up to 1
_STRONG = 0.1  # and from this size on, the correction no longer grows with them
_LOOSELY = 6.0  # the bound on an output: without one, a lid's corners blow up in training


class WallNetwork(nn.Module):
    """Two hidden layers of `width`, whose outputs start at zero.

    With `s` the root mean square of the differences of the velocity across a cell's block, it reads
    those differences and the cell's velocity over `s`, the geometry, and the logarithm of the
    cell's Reynolds number `s / (tau - 1/2)`. It adds populations of the order of `s^2`. They hold
    no mass, but may hold momentum, which is then exchanged with the wall.
    """

    massless: Tensor

    def __init__(self, lattice: Lattice, width: int) -> None:
        super().__init__()
        inputs = 3**lattice.d * (lattice.d + 1) + 1
        self.layers = nn.Sequential(
            *(linear(inputs, width, gain=1, bias=True), nn.SiLU()),
            *(linear(width, width, bias=True), nn.SiLU()),
            linear(width, lattice.q, gain=0),
        )
        massless = lattice.w.sqrt()[:, None] * (torch.eye(lattice.q) - lattice.w)
        self.register_buffer("massless", massless, persistent=False)

    def forward(self, around: Tensor, geometry: Tensor, tau: Tensor | float) -> Tensor:
        """The populations `(..., rows, q)` to add for rows of `WallCells` with velocities
        `around`."""
        middle = around.shape[-2] // 2
        own = around[..., middle : middle + 1, :]
        others = torch.cat([around[..., :middle, :], around[..., middle + 1 :, :]], -2)
        differences = (others - own).flatten(-2)
        squares = differences.square().sum(-1, keepdim=True) / (2 * middle) + _FAINT**4
        size = squares.sqrt()
        scaled = torch.cat([own.flatten(-2), differences], -1) * (1 / (size + _FAINT))
        reynolds = (size / (tau - 0.5) + 0.3).log()
        outputs = self.layers(torch.cat([scaled, geometry[..., :-1], reynolds], -1))
        scale = geometry[..., -1:] * squares / (1 + squares / _STRONG**2)
        return (_LOOSELY * (outputs / _LOOSELY).tanh()) @ self.massless * scale
