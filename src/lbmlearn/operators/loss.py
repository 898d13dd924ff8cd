"""The paper's losses."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel
from torch import Tensor

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.registry import NonNegative


def relative_error(predicted: Tensor, post: Tensor) -> Tensor:
    return (predicted - post) / post


def msre(predicted: Tensor, post: Tensor) -> Tensor:
    """The squared relative error, summed over populations and averaged over samples."""
    return relative_error(predicted, post).square().sum(-1).mean()


class Penalty(BaseModel, extra="forbid"):
    """The form and the weights of the penalty that `conservation=soft` adds to the loss."""

    loss: Literal["appendix_b", "section_3"] = "appendix_b"
    alpha: NonNegative = 1.0
    alpha_mass: NonNegative = 1.0


@dataclass(frozen=True)
class Loss:
    """`MSRE + mass_weight |rho' - rho| + velocity_weight |u' - u|`, the loss of section 3.

    `normalised` divides the last term by `|1 + u|`, as appendix B does.
    """

    lattice: Lattice
    mass_weight: float = 0.0
    velocity_weight: float = 0.0
    normalised: bool = False

    @staticmethod
    def soft_constraint(lattice: Lattice, penalty: Penalty) -> "Loss":
        if penalty.loss == "section_3":
            return Loss(lattice, penalty.alpha_mass, penalty.alpha)
        return Loss(lattice, 0.0, penalty.alpha, normalised=True)

    @property
    def soft(self) -> bool:
        return bool(self.mass_weight or self.velocity_weight)

    def __call__(self, predicted: Tensor, post: Tensor) -> Tensor:
        loss = msre(predicted, post)
        if not self.soft:
            return loss
        u = self.lattice.velocity(post)
        slip = (self.lattice.velocity(predicted) - u).norm(dim=-1)
        if self.normalised:
            slip = slip / (1 + u).norm(dim=-1)
        leak = (predicted.sum(-1) - post.sum(-1)).abs()
        return loss + (self.mass_weight * leak + self.velocity_weight * slip).mean()
