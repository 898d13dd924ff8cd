"""Equivariance (P2) by averaging over the lattice's group."""

import torch
from torch import Tensor, nn

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.card import SymmetryName


class Symmetry(nn.Module):
    """`average(g(images(f)))` is equivariant for any `g`. `none` is the group of one element."""

    permutations: Tensor
    """The permutation matrices side by side, `(q, g * q)`: quicker in torch than indexing."""

    def __init__(self, lattice: Lattice, name: SymmetryName) -> None:
        super().__init__()
        group = lattice.group if name == "group_average" else lattice.group[:1]
        self.order = len(group)
        matrices = torch.eye(lattice.q, dtype=torch.float64)[:, group.flatten()]
        self.register_buffer("permutations", matrices, persistent=False)

    def images(self, f: Tensor) -> Tensor:
        """The images `(..., g, q)` of populations `(..., q)` under the group's `g` elements."""
        return (f @ self.permutations).unflatten(-1, (self.order, -1))

    def average(self, images: Tensor) -> Tensor:
        """Turn each of `(..., g, q)` back and take their mean, `(..., q)`."""
        return images.flatten(-2) @ self.permutations.T / self.order
