"""What the LightningModules share: their optimiser, their data's card and their checkpoint."""

import logging
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from lbmlearn.data.datamodules import CollisionDataModule, own_datamodule
from lbmlearn.data.splits import Samples
from lbmlearn.errors import InputError, RunError
from lbmlearn.files import plain_data
from lbmlearn.kernels.engine import Engine
from lbmlearn.operators.factory import calibrate
from lbmlearn.operators.file import parse_card
from lbmlearn.operators.loss import Loss
from lbmlearn.operators.operator import Operator
from lbmlearn.training.metrics import log_scalars, monitored
from lbmlearn.training.optimizers.automatic import MakeOptimizer, MakeScheduler
from lbmlearn.training.optimizers.base import LeastSquares, OptimizerStrategy, needs_automatic
from lbmlearn.training.optimizers.choice import make_strategy
from lbmlearn.training.progress import is_mid_epoch, reopen_cut_epoch

log = logging.getLogger(__name__)

_CARD = "operator_card"


class CollisionModule(LightningModule):
    """A LightningModule that fits an operator to samples. A subclass gives the loss on them."""

    samples: ClassVar[type[Samples]]
    validation_metric: ClassVar[str]
    adam_defaults: ClassVar[Mapping[str, Any]]
    samples_per_step = 1
    """How many samples are worth one of Lightning's steps, on the manual path."""

    def __init__(
        self,
        operator: Operator | dict[str, Any],
        lr: float | None = None,
        *,
        optimizer: str | MakeOptimizer = "adam",
        scheduler: MakeScheduler | None = None,
        engine: Engine = "auto",
        **options: Any,
    ) -> None:
        super().__init__()
        if isinstance(operator, dict):  # a checkpoint's card
            operator = Operator(parse_card(operator))
        if not isinstance(operator, Operator):
            kind = type(operator).__name__
            raise InputError(f"a {kind} is no operator: wrap it with make_operator(network=...)")
        self.operator, self.engine, self.criterion = (
            operator.train(),
            engine,
            Loss(operator.lattice),
        )
        if not self.weights():  # as `load` gives it
            operator.requires_grad_(True)
        defaults = self.adam_defaults if optimizer == "adam" else {}
        options = plain_data({**defaults, **options} | ({} if lr is None else {"lr": lr}))
        self._strategy = make_strategy(optimizer, scheduler, options)
        named = {"optimizer": optimizer, **options} if isinstance(optimizer, str) else {}
        self.save_hyperparameters({"engine": engine, **named})

    def forward(self, f: Tensor, tau: Tensor | float | None = None) -> Tensor:
        """Post-collision populations `(..., q)`, from pre-collision ones."""
        return self.operator(f, tau)

    def weights(self) -> dict[str, Tensor]:
        """The operator's parameters that are not frozen, by name."""
        return {name: x for name, x in self.operator.named_parameters() if x.requires_grad}

    def loss(self, batch: Any) -> Tensor:
        """The differentiable mean loss of a minibatch."""
        raise NotImplementedError

    def least_squares(self, batch: Any) -> LeastSquares:
        """The loss as a sum of squared residuals."""
        raise NotImplementedError

    def fused_model(self) -> Any:
        """The operator and its loss for the fused Adam kernel, or None if that is not to run."""
        return None

    def loss_engine(self) -> str:
        """The engine that `loss` runs on."""
        return "torch"

    def describe_loader(self, loader: Any) -> dict[str, Any] | None:
        """What the operator's card should say of a loader that is not one of lbmlearn's."""
        return None

    @property
    def data(self) -> CollisionDataModule | None:
        return own_datamodule(self.trainer)

    @property
    def strategy(self) -> OptimizerStrategy:
        """The chosen one, or its automatic twin where the Trainer's arguments need that."""
        setting = self._trainer and needs_automatic(self._trainer)
        return self._strategy.as_automatic(setting) if setting else self._strategy

    @property  # type: ignore[misc]
    def automatic_optimization(self) -> bool:
        return self.strategy.automatic

    def adapt_to(self, data: CollisionDataModule) -> None:
        """Give the operator the tau, the teacher and the range of its training data."""
        self._check_fits(data)
        narrows = data.source.derives_tau and self.operator.network.physical
        if data.tau_range != self.operator.card.tau_range and not narrows:
            raise InputError(
                f"the data have tau_range={data.tau_range}, and the operator has "
                f"{self.operator.card.tau_range}. Give make_operator the same"
            )
        calibrate(self.operator, **data.description)

    def setup(self, stage: str) -> None:
        if self.trainer.strategy.root_device.type == "mps":
            raise InputError('Apple\'s GPU has no float64. Use Trainer(accelerator="cpu")')
        if self.data and stage == "fit":
            self.adapt_to(self.data)
        elif self.data:
            self._check_fits(self.data)

    def configure_optimizers(self) -> Any:
        return self.strategy.configure(self)

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        clip = gradient_clip_val or self.strategy.clip
        self.clip_gradients(optimizer, clip, gradient_clip_algorithm)

    def plan_batches(self, size: int, batch_size: int) -> tuple[int, int]:
        """How many of `size` training samples to use, and how many of them in one step."""
        return self.strategy.plan_batches(self, size, batch_size)

    def on_train_start(self) -> None:
        trainer = self.trainer
        if not self.data and (found := self.describe_loader(trainer.train_dataloader)):
            calibrate(self.operator, **trainer.strategy.broadcast(found))
        log.info("Optimiser: %s", self.strategy.prepare(self))

    def training_step(self, batch: Any) -> Tensor:
        loss = self.strategy.step(self, self.samples.from_batch(batch))
        mean = float(self.trainer.strategy.reduce(loss.detach().clone()))
        # Where no step of an epoch might reach the loggers, they get the epoch's mean.
        rare = self.trainer.log_every_n_steps > self.trainer.num_training_batches  # type: ignore[attr-defined]
        self._log_finite("train/loss", mean, on_step=not rare, on_epoch=rare)
        return loss

    def validation_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> None:
        error, options = self._error(batch)
        log_scalars(self, {self.validation_metric: error}, prog_bar=True, **options)

    def test_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> None:
        error, options = self._error(batch)
        self._log_finite(f"test/{self.samples.metric}", error, **options)

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def on_train_epoch_end(self) -> None:
        """Lightning steps a plateau scheduler after the checkpoint, which then lacks that step."""
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, ReduceLROnPlateau) and not is_mid_epoch(self.trainer):
                config.scheduler.step(
                    monitored(self.trainer, str(config.monitor), "scheduler.monitor")
                )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """The card is also the argument `operator`, where `load_from_checkpoint` is given none."""
        card = checkpoint[_CARD] = self.operator.card.model_dump(mode="json")
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = {**self.hparams, "operator": card}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """The stored weights are in the units of the stored card."""
        if card := checkpoint.get(_CARD):
            self.operator.set_card(parse_card(card))
        if self._trainer and self._trainer.state.fn == "fit" and self.data:
            self.adapt_to(self.data)
            reopen_cut_epoch(checkpoint)

    def _check_fits(self, data: CollisionDataModule) -> None:
        ours, theirs = (self.samples.kind, self.operator.lattice), (data.kind, data.lattice)
        if ours != theirs:
            raise InputError(
                f"{type(self).__name__} needs {ours[0]} on {ours[1].name}, "
                f"and the data are {theirs[0]} on {theirs[1].name}"
            )

    @torch.inference_mode(False)
    @torch.no_grad()
    def _error(self, batch: Any) -> tuple[float, dict[str, Any]]:
        """The error of a batch, and how to log it. Nothing that is cached on the way may be an
        inference tensor, which training could not use."""
        samples = self.samples.from_batch(batch)
        pooled = {"batch_size": len(samples), "sync_dist": True}
        return samples.error(self.operator), {} if self.data else pooled

    def _log_finite(self, name: str, value: float, **options: Any) -> None:
        if not math.isfinite(value):
            raise RunError(
                f"{name} became {value} in epoch {self.current_epoch + 1}. "
                "A lower optimizer.lr usually cures this"
            )
        log_scalars(self, {name: value}, prog_bar=True, **options)
