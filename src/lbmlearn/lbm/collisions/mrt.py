"""Multiple relaxation times, in the Hermite basis."""

from typing import Annotated

from pydantic import Field
from torch import Tensor

from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments import projectors
from lbmlearn.registry import Tau

Rate = Annotated[float, Field(gt=0, le=2)]


@COLLISIONS.register("mrt")
class MRT(Collision):
    """The shear stress relaxes at the rate `1 / tau`, and each other group at a rate of its own."""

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
        onto = projectors(lattice)
        others = (
            bulk_rate * onto["bulk"] + third_rate * onto["third"] + higher_rate * onto["higher"]
        )
        self.register_buffer("shear", onto["shear"], persistent=False)
        self.register_buffer("others", others, persistent=False)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        neq = self.lattice.non_equilibrium(f)
        return f - neq @ self.shear / tau - neq @ self.others
