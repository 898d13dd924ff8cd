"""The two ends of a network: how populations go in, and how its output becomes populations.

The signal is a small change around the rest state `rho w`. Both ends can be scaled to that
change, which leaves the network the same and makes it far quicker to train.
"""

import torch
from torch import Tensor, nn

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.card import HeadName


class Whitening(nn.Module):
    """`(f - rho w) / (scale sqrt(w)) + rho sqrt(w)`: linear, so P1 and P2 are untouched."""

    matrix: Tensor

    def __init__(self, lattice: Lattice, scale: float | None) -> None:
        super().__init__()
        w, matrix = lattice.w, torch.eye(lattice.q, dtype=torch.float64)
        if scale is not None:
            matrix = (matrix - w) / (scale * w.sqrt()) + w.sqrt()
        self.register_buffer("matrix", matrix, persistent=False)

    def forward(self, f: Tensor) -> Tensor:
        return f @ self.matrix


class Head(nn.Module):
    """`activation(gain * y + f @ skip + offset)` for the network's output `y`.

    With a `scale`, `y = 0` gives the rest state. `residual` gives `f` for it instead.
    """

    gain: Tensor
    skip: Tensor
    offset: Tensor

    def __init__(self, lattice: Lattice, name: HeadName, scale: float | None) -> None:
        super().__init__()
        self.name = name
        w = lattice.w
        gain, offset = torch.ones_like(w), torch.zeros_like(w)
        skip = torch.zeros(lattice.q, lattice.q, dtype=torch.float64)
        if scale is not None and name == "softmax":
            gain, offset = scale / w.sqrt(), w.log()
        elif scale is not None:
            gain, skip = scale * w.sqrt(), skip + w
        if name == "residual":
            skip = torch.eye(lattice.q, dtype=torch.float64)
        for key, value in {"gain": gain, "skip": skip, "offset": offset}.items():
            self.register_buffer(key, value, persistent=False)

    def forward(self, f: Tensor, y: Tensor) -> Tensor:
        z = self.gain * y + (f @ self.skip + self.offset)
        if self.name == "softmax":
            return z.softmax(-1)
        return z.relu() if self.name == "relu" else z
