"""Conservation of mass and momentum (P3) by a linear correction."""

import itertools

import torch
from torch import Tensor, nn

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.card import ConservationName


def corrected_populations(lattice: Lattice) -> list[int]:
    """The `1 + d` populations that the algebraic correction solves for."""
    if lattice.name == "d2q9":
        return [2, 5, 8]  # the paper's choice
    return next(
        list(chosen)
        for chosen in itertools.combinations(range(lattice.q), 1 + lattice.d)
        if lattice.conserved[:, list(chosen)].det().abs() > 0.5
    )


def conservation_matrices(lattice: Lattice, name: ConservationName) -> tuple[Tensor, Tensor]:
    """A and B = I - A, such that `A pre + B guess` has the mass and momentum of `pre`.

    `algebraic` puts the whole correction into a few populations, and `projection` makes the
    smallest one. `none` and `soft`, which is a matter for the loss, make no correction.
    """
    moments = lattice.conserved
    a = torch.zeros(lattice.q, lattice.q, dtype=torch.float64)
    if name == "algebraic":
        chosen = corrected_populations(lattice)
        a[chosen] = torch.linalg.solve(moments[:, chosen], moments)
    elif name == "projection":
        a = moments.T @ torch.linalg.solve(moments @ moments.T, moments)
    return a, torch.eye(lattice.q, dtype=torch.float64) - a


class Conservation(nn.Module):
    a: Tensor

    def __init__(self, lattice: Lattice, name: ConservationName) -> None:
        super().__init__()
        self.exact = name in ("algebraic", "projection")
        self.register_buffer("a", conservation_matrices(lattice, name)[0], persistent=False)

    def forward(self, pre: Tensor, guess: Tensor) -> Tensor:
        return guess + (pre - guess) @ self.a.T if self.exact else guess
