"""Any torch optimiser and scheduler, by Lightning's automatic optimisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from lbmlearn.errors import InputError
from lbmlearn.training.optimizers.base import OptimizerStrategy, Schedule, cosine

if TYPE_CHECKING:
    from lbmlearn.training.modules.base import CollisionModule

MakeOptimizer = Callable[..., Optimizer]
MakeScheduler = Callable[[Optimizer], Any]
"""It gives a scheduler, or Lightning's `lr_scheduler` entry."""


@dataclass
class Automatic(OptimizerStrategy):
    """One update in each of Lightning's steps. A scheduler takes the place of `schedule`."""

    automatic = True

    make_optimizer: MakeOptimizer
    make_scheduler: MakeScheduler | None = None
    schedule: Schedule = "constant"
    clip: float | None = None

    def as_automatic(self, setting: str) -> Automatic:
        return self

    def prepare(self, module: CollisionModule) -> str:
        optimizer, engine = self.configure(module)["optimizer"], module.loss_engine()
        if module.engine == "compiled" and engine != "compiled":
            raise InputError(
                "engine=compiled trains on pairs only with optimizer=adam, in one process and "
                "without a scheduler or clipping. Use engine=auto"
            )
        return f"{type(optimizer).__name__}, {engine} engine, on the automatic path"

    def configure(self, module: CollisionModule) -> Any:
        optimizer = self.make_optimizer(list(module.weights().values()))
        if self.make_scheduler:
            entry = self.make_scheduler(optimizer)
            entry = entry if isinstance(entry, dict) else {"scheduler": entry}
        elif self.schedule == "cosine":
            decay = LambdaLR(optimizer, lambda done: self._decay(module, done) if done else 1.0)
            entry = {"scheduler": decay, "interval": "step"}
        else:
            return {"optimizer": optimizer}
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"monitor": module.validation_metric} | entry,
        }

    def step(self, module: CollisionModule, batch: Any) -> Tensor:
        """Each process's loss is weighted by its samples, since a batch may not divide evenly."""
        loss, trainer = module.loss(batch), module.trainer
        if trainer.world_size == 1:
            return loss
        total = trainer.strategy.reduce(loss.new_tensor(len(batch)), reduce_op="sum")
        return loss * (trainer.world_size * len(batch) / int(total))

    def _decay(self, module: CollisionModule, done: int) -> float:
        trainer = module.trainer
        per_epoch = np.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
        return float(cosine(trainer, done, per_epoch))
