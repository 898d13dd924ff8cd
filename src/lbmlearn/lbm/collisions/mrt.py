"""Multiple relaxation times, in the Hermite basis."""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor, nn

from lbmlearn.lbm.collisions.base import COLLISIONS, Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.hermite import hermite_basis
from lbmlearn.registry import Tau

Rate = Annotated[float, Field(gt=0, le=2)]


def tunable(*rates: float) -> nn.Parameter:
    """Nothing trains them, but as a parameter they can change under a live stepper."""
    return nn.Parameter(torch.tensor(rates, dtype=torch.float64), requires_grad=False)


@COLLISIONS.register("mrt")
class MRT(Collision):
    """The shear stress relaxes at the rate `1 / tau`, and each other group at one of `rates`."""

    analysis: Tensor
    synthesis: Tensor
    shear: Tensor
    others: Tensor

    def __init__(
        self,
        lattice: Lattice,
        tau: Tau,
        *,
        bulk_rate: Rate = 1.6,
        third_rate: Rate = 1.2,
        higher_rate: Rate = 1.5,
    ) -> None:
        super().__init__(lattice, tau)
        self.rates = tunable(bulk_rate, third_rate, higher_rate)
        basis = hermite_basis(lattice)
        members = [
            [group == name for group in basis.groups]
            for name in ("shear", "bulk", "third", "higher")
        ]
        groups = torch.tensor(members, dtype=torch.float64)
        buffers = {"shear": groups[0], "others": groups[1:]}
        buffers |= {"analysis": basis.analysis, "synthesis": basis.synthesis}
        for name, value in buffers.items():
            self.register_buffer(name, value, persistent=False)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        equilibrium = self.lattice.equilibrium(*self.lattice.moments(f))
        moments = f @ self.analysis - equilibrium @ self.analysis  # the second has few terms
        return f - moments * (self.shear / tau + self.rates @ self.others) @ self.synthesis
