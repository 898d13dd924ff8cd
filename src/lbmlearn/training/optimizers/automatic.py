"""Any torch optimiser and scheduler, by Lightning's automatic optimisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from lbmlearn.errors import InputError
from lbmlearn.training.optimizers import Batching, Method
from lbmlearn.training.optimizers.adam import Schedule, cosine

if TYPE_CHECKING:
    from lbmlearn.training.modules import CollisionModule


@dataclass
class Automatic(Method):
    """A step is one minibatch of `batch_size` samples in each process."""

    automatic = True

    make_optimizer: Callable[[Any], Optimizer]
    batch_size: int
    schedule: Schedule = "constant"
    make_scheduler: Callable[[Optimizer], dict[str, Any]] | None = None
    """It gives Lightning's `lr_scheduler` entry, and takes the place of `schedule`."""

    def prepare(self, module: CollisionModule, size: int) -> Batching:
        self.optimizer = self.make_optimizer(list(module.parameters()))
        self.scheduler = self.make_scheduler(self.optimizer) if self.make_scheduler else None
        engine = module.loss_engine()
        if module.engine == "compiled" != engine:
            raise InputError(
                "engine=compiled trains on pairs only with optimizer=adam and no scheduler. "
                "Use engine=auto"
            )
        self.description = f"{type(self.optimizer).__name__}, {engine} engine"
        return Batching(size, self.batch_size * module.trainer.world_size)

    def configure(self, module: CollisionModule) -> Any:
        scheduler = self.scheduler
        if scheduler is None and self.schedule == "cosine":
            total = max(1, module.trainer.estimated_stepping_batches)
            decay = LambdaLR(self.optimizer, lambda done: float(cosine(done / total)))
            scheduler = {"scheduler": decay, "interval": "step"}
        return {"optimizer": self.optimizer} | ({"lr_scheduler": scheduler} if scheduler else {})

    def step(self, module: CollisionModule, batch: Any) -> Tensor:
        """Every process holds the whole batch, and takes its share. The shares are weighted so
        that their mean is the batch's loss, also where it does not divide evenly."""
        rank, ranks = module.global_rank, module.trainer.world_size
        if ranks == 1:
            return module.loss(batch)
        share = batch[rank::ranks]
        return module.loss(share or batch[:1]) * (ranks * len(share) / len(batch))
