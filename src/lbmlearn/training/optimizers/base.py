"""The base class of the ways to optimise a module, and their registry."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.strategies import ParallelStrategy
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.registry import Registry
from lbmlearn.runs import releases

if TYPE_CHECKING:
    from lbmlearn.training.modules.base import CollisionModule

Schedule = Literal["constant", "cosine"]


class OptimizerStrategy:
    """How a module's weights are updated. With manual optimisation, which is the default, one of
    Lightning's steps may make many updates."""

    name: ClassVar[str]
    automatic: ClassVar[bool] = False
    clip: float | None = None
    """The largest norm of a gradient."""

    def as_automatic(self, setting: str) -> OptimizerStrategy:
        """The same updates by automatic optimisation, which the Trainer's `setting` needs."""
        raise InputError(
            f"trainer.{setting} needs automatic optimisation, and optimizer={self.name} is manual"
        )

    def prepare(self, module: CollisionModule) -> str:
        """Check that it can train `module`, and say in a few words how it will."""
        raise NotImplementedError

    def plan_batches(self, module: CollisionModule, size: int, batch_size: int) -> tuple[int, int]:
        """How many of `size` training samples to use, and how many of them in one step."""
        return size, batch_size

    def configure(self, module: CollisionModule) -> Any:
        """What `configure_optimizers` returns."""
        raise NotImplementedError

    def step(self, module: CollisionModule, batch: Any) -> Tensor:
        """The loss of `batch`, for `training_step` to return."""
        optimizer: Any = module.optimizers()  # Lightning counts steps in this wrapper alone
        loss = optimizer.step(update=lambda: self.update(module, batch))
        return torch.tensor(loss, dtype=torch.float64)

    def update(self, module: CollisionModule, batch: Any) -> float:
        """With manual optimisation: change the weights, and return the loss of `batch`."""
        raise NotImplementedError


class ManualOptimizer(torch.optim.Optimizer):
    """An optimiser with methods of its own for updating. Its state is all that a resume needs."""

    def step(self, closure: Callable[[], Any], update: Callable[[], float]) -> float:  # type: ignore[override]
        closure()  # Lightning's hooks
        return update()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(releases.optimizer_state(state_dict, self.defaults))


OPTIMIZERS: Registry[OptimizerStrategy] = Registry("optimizer", __package__)


def needs_automatic(trainer: Trainer) -> str | None:
    """The argument of `trainer` that works only with automatic optimisation, if there is one."""
    if isinstance(trainer.strategy, ParallelStrategy):
        return "strategy or trainer.devices"
    if trainer.accumulate_grad_batches != 1:
        return "accumulate_grad_batches"
    return "gradient_clip_val" if trainer.gradient_clip_val else None


def cosine(trainer: Trainer, updates: Any, per_epoch: float, per_step: int = 1) -> Any:
    """The share of the first rate that is left after `updates`. It is zero at the end of the last
    epoch, so a run that is cut short and resumed has the rates of an unbroken one."""
    total = per_epoch * (trainer.max_epochs or -1)
    if not 0 < total < math.inf:
        total = per_step * trainer.max_steps
    if total <= 0:
        raise InputError("schedule=cosine needs max_epochs or max_steps. Or use schedule=constant")
    return (1 + np.cos(np.pi * (updates / total))) / 2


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
