"""A closure: a classical collision, with a learned correction for the error of a coarse grid."""

import logging
from typing import Any

from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.operators.networks import NETWORKS, CollisionNetwork
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.positivity import keep_positive

log = logging.getLogger(__name__)


class Closure(Operator):
    """An operator that is judged against a finer grid, and runs at the tau that it is given.

    Here its network is a `CollisionNetwork`, which holds both the base and the correction.
    """

    def base(self) -> Collision:
        """The classical collision that it corrects, at its own tau."""
        spec = self.card.architecture.base or {"name": "central_mrt"}
        return COLLISIONS.build(spec, lattice=self.lattice, tau=self.tau)

    def collide(self, f: Tensor, tau: Tensor | float) -> Tensor:
        return super().collide(f, tau) if self.reach else self.collide_block(f, None, tau)

    def collide_block(self, f: Tensor, around: Any, tau: Tensor | float) -> Tensor:
        post = self.network(f, around, tau)
        return keep_positive(f, post) if self.card.architecture.positive else post

    def wall_term(self, around: Tensor, geometry: Tensor, tau: Tensor | float) -> Tensor:
        return self.network.get_submodule("wall")(around, geometry, tau)

    @property
    def laws(self) -> frozenset[str]:
        positive = {"positivity"} if self.card.architecture.positive else set()
        return frozenset(getattr(self.network, "laws", ())) | positive

    def _build(self, module: nn.Module | None) -> None:
        design = self.card.architecture
        self.network = network = NETWORKS.build(design.network, lattice=self.lattice, conditions=1)
        self.reach = getattr(network, "reach", 0)
        self.reads_ghosts = getattr(network, "reads_ghosts", False)
        self.clearance = getattr(network, "clearance", 0)
        self.has_wall_term = getattr(network, "wall", None) is not None
        if self.reach > 1:
            raise InputError(
                f"network={network.name} has reach={self.reach}, and would see 3 cells a side. "
                "Make it a FieldNetwork, which gets the halo that it needs"
            )
        if not isinstance(network, CollisionNetwork):
            log.warning(
                "network=%s sets its own reach, so no layer gives it symmetry or conservation. "
                "A FieldNetwork gets both", network.name,
            )  # fmt: skip
        elif not (design.scaling and design.head == "residual"):
            raise InputError(
                f"network={network.name} needs model.scaling=true and model.head=residual"
            )
