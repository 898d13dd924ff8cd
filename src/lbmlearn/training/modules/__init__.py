"""The LightningModules: one for each kind of samples, which owns the loss on them."""

import math
import time
from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from lbmlearn.data.module import CollisionDataModule
from lbmlearn.data.splits import Samples, Splits
from lbmlearn.errors import InputError, RunError
from lbmlearn.kernels.engine import Engine
from lbmlearn.operators.loss import Loss
from lbmlearn.operators.operator import Operator
from lbmlearn.registry import Registry
from lbmlearn.training.checkpoints import STATE_KEY
from lbmlearn.training.optimizers import LeastSquares, Method


class CollisionModule(LightningModule):
    """Fits `operator` by `method`. A subclass is registered under the `kind` of its samples.

    `identity` goes into each checkpoint, so that no other run can resume from it.
    """

    data: ClassVar[type[CollisionDataModule]]
    validation_metric: ClassVar[str]
    samples_per_step = 1
    """How many samples are worth one of Lightning's steps, on the manual path."""

    def __init__(
        self,
        operator: Operator,
        criterion: Loss,
        method: Method,
        engine: Engine = "auto",
        identity: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.automatic_optimization = method.automatic
        self.operator, self.criterion, self.method = operator, criterion, method
        self.engine, self.identity = engine, dict(identity or {})
        self.earlier_metrics: dict[str, float] = {}
        self.seconds = 0.0
        """The time spent in training steps."""

    def loss(self, batch: Any) -> Tensor:
        """The differentiable mean over a minibatch."""
        raise NotImplementedError

    def least_squares(self, batch: Any) -> LeastSquares:
        """The same aim, as residuals."""
        raise NotImplementedError

    def fused_model(self) -> Any:
        """The operator and its loss for the fused Adam kernel, or None if that is not to run."""
        return None

    def loss_engine(self) -> str:
        """The engine that `loss` runs on."""
        return "torch"

    def complete_card(self, train: Any) -> None:
        """Put on the operator's card what is known only after training."""

    def serve(self, trainer: Trainer, splits: Splits[Samples], seed: int) -> CollisionDataModule:
        """Ready the method for `trainer`, and return the batches that it wants."""
        self.trainer = trainer
        self.to(trainer.strategy.root_device)
        return self.data(splits, *self.method.prepare(self, len(splits.train)), seed)

    def configure_optimizers(self) -> Any:
        return self.method.configure(self)

    def training_step(self, batch: Samples) -> Tensor:
        loss = self.method.step(self, batch)
        self._log_finite("train/loss", self.trainer.strategy.reduce(loss.detach().clone()))
        return loss

    def validation_step(self, samples: Samples) -> None:
        self.log_scalars({self.validation_metric: samples.error(self.operator)})

    def test_step(self, samples: Samples) -> None:
        self._log_finite(f"test/{samples.metric}", samples.error(self.operator))

    def log_scalars(self, scalars: Mapping[str, float]) -> None:
        """Log in float64. `self.log` rounds a float to float32, in which a good MSRE is zero."""
        like = {"dtype": torch.float64, "device": self.device}
        tensors = {name: torch.tensor(value, **like) for name, value in scalars.items()}  # type: ignore[arg-type]
        self.log_dict(tensors, batch_size=1)

    def metrics(self) -> dict[str, float]:
        """The last value of all that was logged, by the module or by a callback."""
        logged = self.trainer.callback_metrics
        return self.earlier_metrics | {name: float(value) for name, value in logged.items()}

    def monitored(self, name: str, key: str) -> float:
        """The metric `name`, which the setting `key` asks for."""
        if name not in (metrics := self.metrics()):
            raise InputError(
                f"{key} watches {name}, which the first validation did not log. It logged "
                f"{', '.join(metrics)}. The metrics of a benchmark need rollouts.every=1"
            )
        return metrics[name]

    def on_train_batch_start(self, *_: Any) -> None:
        self._started = time.perf_counter()

    def on_train_batch_end(self, *_: Any) -> None:
        self.seconds += time.perf_counter() - self._started

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def on_train_epoch_end(self) -> None:
        """Lightning steps a plateau scheduler after the checkpoint, which then lacks that step."""
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, ReduceLROnPlateau):
                config.scheduler.step(self.monitored(str(config.monitor), "scheduler.monitor"))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[STATE_KEY] = {
            "identity": self.identity,
            "seconds": self.seconds,
            "metrics": self.metrics(),
            "stopped": self.trainer.should_stop,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = checkpoint[STATE_KEY]
        self.seconds, self.earlier_metrics = state["seconds"], state.get("metrics", {})
        # A callback had ended this very run. With other limits or callbacks, it goes on.
        self.trainer.should_stop = (
            state.get("stopped", False) and state["identity"] == self.identity
        )

    def _log_finite(self, name: str, value: float | Tensor) -> None:
        if not math.isfinite(value := float(value)):
            raise RunError(
                f"{name} became {value} in epoch {self.current_epoch + 1}. "
                "A lower optimizer.lr usually cures this"
            )
        self.log_scalars({name: value})


MODULES: Registry[CollisionModule] = Registry("samples", __name__)
