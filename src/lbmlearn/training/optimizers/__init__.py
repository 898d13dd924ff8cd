"""The options of the `optimizer` group: how a module's loss becomes updates of the weights."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from lbmlearn.registry import Registry

if TYPE_CHECKING:
    from lbmlearn.training.modules import CollisionModule


class Batching(NamedTuple):
    size: int
    """How many of the training samples are used."""
    chunk: int
    """How many of them one of Lightning's steps gets."""


class Method:
    """Joins an optimiser to a module. On the manual path, a step makes many updates."""

    name: ClassVar[str]
    automatic: ClassVar[bool] = False
    optimizer: torch.optim.Optimizer
    description: str

    def prepare(self, module: CollisionModule, size: int) -> Batching:
        """Make the optimiser for `size` training samples, or raise `InputError`."""
        raise NotImplementedError

    def configure(self, module: CollisionModule) -> Any:
        """What `configure_optimizers` returns."""
        return self.optimizer

    def step(self, module: CollisionModule, batch: Any) -> Tensor:
        """The loss of `batch`, for `training_step` to return."""
        optimizer: Any = module.optimizers()  # Lightning counts steps in this wrapper alone
        loss = optimizer.step(update=lambda: self.update(module, batch))
        return torch.tensor(loss, dtype=torch.float64)

    def update(self, module: CollisionModule, batch: Any) -> float:
        """On the manual path: change the weights, and return the loss of `batch`."""
        raise NotImplementedError


class ManualOptimizer(torch.optim.Optimizer):
    """An optimiser with methods of its own for updating. Its state is all that a resume needs."""

    def step(self, closure: Callable[[], Any], update: Callable[[], float]) -> float:  # type: ignore[override]
        closure()  # Lightning's hooks
        return update()


OPTIMIZERS: Registry[Method] = Registry("optimizer", __name__)


@dataclass(frozen=True)
class LeastSquares:
    """Minimise `|residuals(w)|^2 / count` over the flat weights `w`."""

    residuals: Callable[[Tensor], Tensor]
    """Not finite where the weights are unusable."""
    count: int = 1
    jacobian: Callable[[Tensor], Tensor] | None = None
    """`(residuals, weights)`. Without it, finite differences are taken."""
    scaled: bool = False
    """Whether each weight is damped by the size of its own column of the Jacobian, as Marquardt
    proposed, and not by that of the mean one."""


def unflatten(flat: Tensor, like: Iterable[Tensor]) -> list[Tensor]:
    tensors = list(like)
    parts = flat.split([tensor.numel() for tensor in tensors])
    return [part.view_as(tensor) for part, tensor in zip(parts, tensors, strict=True)]


@torch.no_grad()
def assign(tensors: Iterable[Tensor], flat: Tensor) -> None:
    """Copy `flat` into `tensors`, which keep their own memory."""
    tensors = list(tensors)
    for tensor, part in zip(tensors, unflatten(flat, tensors), strict=True):
        tensor.copy_(part)
