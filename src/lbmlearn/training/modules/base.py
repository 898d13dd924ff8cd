"""What the LightningModules share: their optimiser, their data's card and their checkpoint."""

import logging
import math
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from lbmlearn.data.datamodules import CollisionDataModule, own_datamodule
from lbmlearn.data.splits import Samples
from lbmlearn.errors import InputError, RunError
from lbmlearn.files import plain_data
from lbmlearn.kernels.engine import Engine
from lbmlearn.lightning import pl, warn_if_mixed
from lbmlearn.operators.card import parse_card
from lbmlearn.operators.closure import Closure
from lbmlearn.operators.factory import build_operator, calibrate
from lbmlearn.operators.operator import Operator
from lbmlearn.runs import releases
from lbmlearn.training.metrics import log_scalars, monitored
from lbmlearn.training.observers import overrides, step_hooks
from lbmlearn.training.optimizers.builder import MakeOptimizer, MakeScheduler, OptimizerBuilder
from lbmlearn.training.optimizers.cosine import Cosine
from lbmlearn.training.optimizers.levenberg_marquardt import LeastSquares, LevenbergMarquardt
from lbmlearn.training.progress import is_mid_epoch, reload_batches, reopen_cut_epoch, total_updates

log = logging.getLogger(__name__)

_CARD = "operator_card"
_GRADIENT_HOOKS = {
    *("loss", "backward", "on_before_backward", "on_after_backward", "on_before_optimizer_step"),
    "configure_gradient_clipping",
}
"""What has no effect under Levenberg-Marquardt, which takes no gradient of the loss."""


class CollisionModule(pl.LightningModule):
    """A LightningModule that fits an operator to samples. A subclass gives the loss on them."""

    samples: ClassVar[type[Samples]]
    validation_metric: ClassVar[str]
    adam_defaults: ClassVar[Mapping[str, Any]]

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
        warn_if_mixed()
        if isinstance(operator, dict):  # a checkpoint's card
            operator = build_operator(parse_card(operator))
        if not isinstance(operator, Operator):
            kind = type(operator).__name__
            raise InputError(f"a {kind} is no operator: wrap it with make_operator(network=...)")
        self.operator, self.engine = operator.train(), engine
        if not self.weights():  # as `load` gives it
            operator.requires_grad_(True)
        defaults = self.adam_defaults if optimizer == "adam" else {}
        options = plain_data({**defaults, **options} | ({} if lr is None else {"lr": lr}))
        self.builder = OptimizerBuilder(optimizer, scheduler, options)
        named = {"optimizer": optimizer, **options} if isinstance(optimizer, str) else {}
        rate = {} if self.builder.lr is None else {"lr": self.builder.lr}
        self.save_hyperparameters({"engine": engine, **named, **rate})
        self._losses: list[float] = []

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

    @property
    def data(self) -> CollisionDataModule | None:
        return own_datamodule(self.trainer)

    @property
    def has_long_steps(self) -> bool:
        """Whether each of Lightning's steps does enough work to be worth a row of the log."""
        return self._levenberg_marquardt is not None

    def adapt_to(self, data: CollisionDataModule) -> None:
        """Give the operator the tau, the teacher and the range of its training data."""
        self._check_fits(data)
        narrows = data.source.derives_tau and isinstance(self.operator, Closure)
        if data.tau_range != self.operator.card.tau_range and not narrows:
            raise InputError(
                f"the data have tau_range={data.tau_range}, and the operator has "
                f"{self.operator.card.tau_range}. Give make_operator the same"
            )
        calibrate(self.operator, **data.description)

    def setup(self, stage: str) -> None:
        if self.trainer.strategy.root_device.type == "mps":
            raise InputError('Apple\'s GPU has no float64. Use Trainer(accelerator="cpu")')
        if (precision := self.trainer.precision) not in ("32-true", "64-true"):
            cause = "an operator is float64, since the signal is a small change of each population"
            if not precision.endswith("-mixed"):
                raise InputError(f"Trainer(precision={precision!r}) is refused: {cause}")
            log.warning("Trainer(precision=%r) has no effect: %s", precision, cause)
        if self.data and stage == "fit":
            self.adapt_to(self.data)
        elif self.data:
            self._check_fits(self.data)

    def configure_optimizers(self) -> Any:
        lr = self.hparams.get("lr")  # where the Tuner writes its suggestion
        return self.builder.build(
            self.parameters(), lr, self._total_updates, self.validation_metric
        )

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        clip = gradient_clip_val or self.builder.clip
        self.clip_gradients(optimizer, clip, gradient_clip_algorithm)

    def plan_batches(self, size: int, batch_size: int) -> tuple[int, int]:
        """How many of `size` training samples to use, and how many of them in one step."""
        if optimizer := self._levenberg_marquardt:
            return optimizer.plan_batches(size, self.operator.lattice.q)
        return size, batch_size

    def choose_path(self) -> str:
        """Check that the Trainer's optimiser can train this module, and say how it will."""
        name = type(self.trainer.optimizers[0]).__name__
        if not (optimizer := self._levenberg_marquardt):
            return f"{name}, on the plain path"
        for obstacle in self._needs_of_a_gradient():
            raise InputError(
                f"{obstacle}, which needs the gradient of a loss. optimizer=levenberg_marquardt "
                "fits a sum of squares, in one process and without one. Use optimizer=adam"
            )
        optimizer.plan_batches(1, self.operator.lattice.q)
        return name

    def on_fit_start(self) -> None:
        self.choose_path()  # which decides the first loader's batches

    def on_train_start(self) -> None:
        self._path = ""
        self._begin_epoch()
        for scheduler in self._schedulers:
            if isinstance(scheduler, Cosine):
                scheduler.stretch()

    def on_train_epoch_start(self) -> None:
        self._begin_epoch()

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        loss = self._step(self.samples.from_batch(batch))
        self._log_loss(loss.detach())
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
        trainer: Any = self.trainer
        if self._losses and trainer.log_every_n_steps > trainer.num_training_batches:
            # No step of this epoch may have reached the loggers.
            log_scalars(self, {"train/loss": fmean(self._losses)})
        self._losses.clear()
        # Lightning steps a plateau scheduler after the checkpoint, which then lacks that step.
        for config in trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, ReduceLROnPlateau) and not is_mid_epoch(trainer):
                config.scheduler.step(monitored(trainer, str(config.monitor), "scheduler.monitor"))

    def on_fit_end(self) -> None:
        self.operator.end_training()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Store the card as the argument `operator`, for a `load_from_checkpoint` without one."""
        card = checkpoint[_CARD] = self.operator.card.model_dump(mode="json")
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = {**self.hparams, "operator": card}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Take the stored card, in whose units the stored weights are. A fit's own data have the
        last word on the rest of it."""
        if stored := checkpoint.get(_CARD):
            if changes := self.operator.differences_from(card := parse_card(stored)):
                raise InputError(
                    f"the checkpoint's weights were trained with {', '.join(changes)}, which this "
                    "operator lacks. Give make_operator the same, or load it without `operator`"
                )
            self.operator.set_card(card, training=True)
        if self._trainer and self._trainer.state.fn == "fit":
            if releases.is_older_checkpoint(checkpoint):
                releases.upgrade_checkpoint(checkpoint, self.configure_optimizers())
            if self.data:
                self.adapt_to(self.data)
                checkpoint["state_dict"].pop("operator._extra_state", None)
                reopen_cut_epoch(checkpoint)

    def _step(self, batch: Any) -> Tensor:
        """The loss of a batch, for Lightning to descend. Each process's is weighted by its samples,
        since a batch may not divide evenly."""
        if optimizer := self._levenberg_marquardt:
            return self._already_descended(optimizer.minimise(self.least_squares(batch)))
        loss, trainer = self.loss(batch), self.trainer
        if trainer.world_size == 1:
            return loss
        total = trainer.strategy.reduce(loss.new_tensor(len(batch)), reduce_op="sum")
        return loss * (trainer.world_size * len(batch) / int(total))

    def _already_descended(self, loss: float) -> Tensor:
        """A loss that gives no weight a gradient, so that Lightning only counts the step."""
        return torch.tensor(loss, dtype=torch.float64, requires_grad=True)

    def _begin_epoch(self) -> None:
        """Callbacks may have changed anything, so the path and its batches are chosen again."""
        if (path := self.choose_path()) != self._path:
            log.log(logging.WARNING if self._is_slowed else logging.INFO, "Optimiser: %s", path)
            self._path = path
        if self.data and self.data.has_stale_plan():
            reload_batches(self.trainer)

    @property
    def _is_slowed(self) -> bool:
        """Whether the fit has lost a faster path that its user would expect."""
        return False

    def _total_updates(self) -> float:
        trainer = self.trainer
        steps = np.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
        return total_updates(trainer, steps, steps)

    @property
    def _levenberg_marquardt(self) -> LevenbergMarquardt | None:
        optimizers = self.trainer.optimizers
        return next((x for x in optimizers if isinstance(x, LevenbergMarquardt)), None)

    @property
    def _schedulers(self) -> list[Any]:
        return [config.scheduler for config in self.trainer.lr_scheduler_configs]

    def _needs_of_a_gradient(self) -> Iterator[str]:
        """A phrase for each part of this fit that Levenberg-Marquardt would pass over."""
        trainer: Any = self.trainer
        if isinstance(trainer.strategy, pl.strategies.ParallelStrategy):
            yield "trainer.strategy or trainer.devices shares the training"
        if trainer.accumulate_grad_batches != 1:
            yield "trainer.accumulate_grad_batches is set"
        if trainer.gradient_clip_val:
            yield "trainer.gradient_clip_val is set"
        shipped = next(kind for kind in type(self).__mro__ if CollisionModule in kind.__bases__)
        if "least_squares" not in (own := overrides(self, shipped)):
            yield from (f"{type(self).__name__} overrides {x}" for x in own if x in _GRADIENT_HOOKS)
        for callback in trainer.callbacks:
            for hook in _GRADIENT_HOOKS.intersection(step_hooks(callback)):
                yield f"the callback {type(callback).__name__} has the hook {hook}"

    def _check_fits(self, data: CollisionDataModule) -> None:
        ours, theirs = (self.samples.kind, self.operator.lattice), (data.kind, data.lattice)
        if ours != theirs:
            raise InputError(
                f"{type(self).__name__} needs {ours[0]} on {ours[1].name}, "
                f"and the data are {theirs[0]} on {theirs[1].name}"
            )

    @torch.compiler.disable
    @torch.inference_mode(False)
    @torch.no_grad()
    def _error(self, batch: Any) -> tuple[float, dict[str, Any]]:
        """The error of a batch, and how to log it. Nothing that is cached on the way may be an
        inference tensor, which training could not use."""
        samples = self.samples.from_batch(batch)
        pooled = {"batch_size": len(samples), "sync_dist": True}
        return samples.error(self.operator), {} if self.data else pooled

    @torch.compiler.disable
    def _log_loss(self, loss: Tensor) -> None:
        self._losses.append(float(self.trainer.strategy.reduce(loss.clone())))
        self._log_finite("train/loss", self._losses[-1])

    def _log_finite(self, name: str, value: float, **options: Any) -> None:
        if not math.isfinite(value):
            if self.trainer.testing:
                raise RunError(f"{name} is {value}: the trained operator blows up on the test data")
            cure = "A lower optimizer.lr usually cures this"
            if self._levenberg_marquardt:  # it takes no step that is worse on the training data
                cure = "The operator blows up on these samples: train it on more that are like them"
            raise RunError(f"{name} became {value} in epoch {self.current_epoch + 1}. {cure}")
        log_scalars(self, {name: value}, prog_bar=True, **options)
