"""A map of one cell: a network inside the layers that give it the laws of a collision."""

import torch
from torch import Tensor, nn

from lbmlearn.operators.conservation import Conservation
from lbmlearn.operators.ends import Head, Whitening
from lbmlearn.operators.networks import NETWORKS
from lbmlearn.operators.networks.module import MODULE, WrappedModule
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.positivity import keep_positive
from lbmlearn.operators.symmetry import Symmetry


class CellOperator(Operator):
    """A network on one cell, inside layers for positivity, density scaling, symmetry and
    conservation, from the outside in. Conservation sits inside the group average because the
    algebraic correction favours three directions."""

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        if self.card.architecture.scaling:
            rho = f.sum(-1, keepdim=True)
            post = rho * self._collide_scaled(f * (1 / rho), tau)
        else:
            post = self._collide_scaled(f, tau)
        return keep_positive(f, post) if self.card.architecture.positive else post

    @property
    def laws(self) -> frozenset[str]:
        design = self.card.architecture
        softmax, exact = design.head == "softmax", self.conservation.exact
        homogeneous = self.network.homogeneous and not softmax and not self.takes_tau
        equivariant = self.network.equivariant and design.conservation != "algebraic"
        claims = {
            "scale": design.scaling or homogeneous,
            "symmetry": design.symmetry == "group_average" or equivariant,
            "mass": exact or (softmax and design.scaling),
            "momentum": exact,
            "positivity": design.positive or (softmax and not exact),
        }
        return frozenset(law for law, holds in claims.items() if holds)

    def _collide_scaled(self, phi: Tensor, tau: Tensor | float) -> Tensor:
        images = self.symmetry.images(phi)
        x = self.whitening(images)
        if self.takes_tau:
            rate = 1 / (tau.unsqueeze(-1) if isinstance(tau, Tensor) else tau)
            x = torch.cat([x, torch.zeros_like(x[..., :1]) + rate], -1)
        guess = self.head(images, self.network(x))
        return self.symmetry.average(self.conservation(images, guess))

    def _build(self, module: nn.Module | None) -> None:
        lattice, design = self.lattice, self.card.architecture
        self.takes_tau = self.card.tau_range is not None
        self.symmetry = Symmetry(lattice, design.symmetry)
        self.images = self.symmetry.order
        self.conservation = Conservation(lattice, design.conservation)
        self.network = (
            WrappedModule(design.network, module)
            if design.network["name"] == MODULE
            else NETWORKS.build(design.network, lattice=lattice, conditions=int(self.takes_tau))
        )
        self.whitening, self.head = self._ends()

    def _rescale(self) -> None:
        for old, new in zip((self.whitening, self.head), self._ends(), strict=True):
            for buffer, value in zip(old.buffers(), new.buffers(), strict=True):
                buffer.copy_(value)

    def _ends(self) -> tuple[Whitening, Head]:
        design = self.card.architecture
        return (
            Whitening(self.lattice, design.input_scale),
            Head(self.lattice, design.head, design.output_scale),
        )
