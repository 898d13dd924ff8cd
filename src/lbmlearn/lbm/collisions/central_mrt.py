"""Multiple relaxation times in the frame of the moving fluid."""

from torch import Tensor

from lbmlearn.lbm.central import SHEAR, CentralMoments
from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.collisions.mrt import Rate
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.registry import Tau


@COLLISIONS.register("central_mrt")
class CentralMRT(Collision):
    """MRT on `CentralMoments`, which stays stable at a far lower `third_rate`."""

    shear: Tensor
    others: Tensor

    def __init__(
        self,
        lattice: Lattice,
        tau: Tau,
        *,
        bulk_rate: Rate = 1.0,
        third_rate: Rate = 1.0,
        higher_rate: Rate = 1.0,
    ) -> None:
        super().__init__(lattice, tau)
        self.moments = CentralMoments(lattice)
        groups = self.moments.groups
        others = groups[:, SHEAR:] @ groups.new_tensor([bulk_rate, third_rate, higher_rate])
        self.register_buffer("shear", groups[:, :SHEAR].sum(-1), persistent=False)
        self.register_buffer("others", others, persistent=False)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        rho = f.sum(-1, keepdim=True)
        moments, drift = self.moments.split(f / rho)
        return f - rho * self.moments.join(moments * (self.shear / tau + self.others), drift)
