"""The shipped callbacks."""

import logging
import math
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, EarlyStopping
from pytorch_lightning.loggers import WandbLogger
from torch import Tensor
from torch.nn.utils import parameters_to_vector
from tqdm import tqdm

from lbmlearn.analysis.benchmark import Benchmark, BenchmarkResult
from lbmlearn.files import atomic
from lbmlearn.training.modules import CollisionModule
from lbmlearn.training.optimizers import assign

log = logging.getLogger(__name__)

_LOG_LINES = 10


class BenchmarkCallback(Callback):
    """Logs the metrics of `benchmark` in the validation of every `every`-th epoch, and those of
    `final`, by default the same, in the test. Pictures go below `figures`."""

    result: BenchmarkResult

    def __init__(
        self,
        benchmark: Benchmark,
        every: int | None = 1,
        figures: Path | None = None,
        final: Benchmark | None = None,
    ) -> None:
        self.benchmark, self.final = benchmark, final or benchmark
        self.every, self.figures = every, figures
        self._last: tuple[Benchmark, Tensor] | None = None

    def on_validation_epoch_end(self, trainer: Trainer, module: Any) -> None:
        epoch = trainer.current_epoch + 1
        if self.every and epoch % self.every == 0 and not trainer.sanity_checking:
            self._measure(self.benchmark, module)
            if epoch != trainer.max_epochs:
                self._draw(module, f"epoch_{epoch:04d}")

    def on_test_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._measure(self.final, module)
        self._draw(module, "")

    def _measure(self, benchmark: Benchmark, module: CollisionModule) -> None:
        weights = parameters_to_vector(module.parameters()).detach()
        if not (self._last and self._last[0] is benchmark and torch.equal(self._last[1], weights)):
            self.result, self._last = benchmark.run(module.operator), (benchmark, weights)
        module.log_scalars(self.result.scalars)

    def _draw(self, module: CollisionModule, subfolder: str) -> None:
        if self.figures is None or not module.trainer.is_global_zero:
            return
        for key, path in self.result.save_figures(self.figures / subfolder).items():
            for logger in module.loggers:
                if isinstance(logger, WandbLogger):
                    logger.log_image(key, [str(path)], step=module.global_step)


class StopEarly(EarlyStopping):
    """Lightning's, which without a `monitor` watches the validation error of the run's data."""

    def setup(self, trainer: Trainer, module: Any, stage: str) -> None:
        self.monitor = self.monitor or module.validation_metric
        super().setup(trainer, module, stage)


class KeepBest(Callback):
    """Ends the training on the weights at which `monitor` was lowest. The checkpoint keeps the
    last ones, from which a longer run goes on."""

    def __init__(self, monitor: str) -> None:
        self.monitor = monitor
        self.best: dict[str, Any] = {"value": math.inf}

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.sanity_checking:
            return
        if (value := module.monitored(self.monitor, "keep=best")) < self.best["value"]:
            self.best = {
                "value": value,
                "epoch": trainer.current_epoch + 1,
                "weights": parameters_to_vector(module.parameters()).detach().cpu(),
                "metrics": module.metrics(),
            }

    def restore(self, module: CollisionModule) -> dict[str, float]:
        """Give `module` the best weights, and return the metrics that they had."""
        if "weights" not in self.best:
            log.warning("keep=best saw no finite %s, so the last weights are kept", self.monitor)
            return {}
        epoch, value = self.best["epoch"], self.best["value"]
        log.info("Keeping the weights of epoch %d, where %s was %.3g", epoch, self.monitor, value)
        assign(module.parameters(), self.best["weights"])
        return self.best["metrics"] | {"kept_epoch": epoch}

    def state_dict(self) -> dict[str, Any]:
        return {self.monitor: self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict.get(self.monitor, self.best)


class LastCheckpoint(Checkpoint):
    """Replaces one checkpoint after every epoch. A resumed run repeats the epoch it was in."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if not trainer.is_global_zero:  # it writes nothing, but rank 0 waits for it
            trainer.save_checkpoint(self.path, weights_only=False)
            return
        with atomic(self.path) as scratch:
            trainer.save_checkpoint(scratch, weights_only=False)
        for logger in trainer.loggers:
            logger.save()


class Progress(Callback):
    """A bar on a terminal, and about ten lines in the log."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        batches = trainer.num_training_batches
        shown = trainer.is_global_zero and not trainer.progress_bar_callback
        self.bar = tqdm(
            total=(trainer.max_epochs or 0) * batches,
            initial=trainer.current_epoch * batches,
            desc="training",
            leave=False,
            disable=None if shown else True,
        )

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.bar.update()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        epoch, epochs = trainer.current_epoch + 1, trainer.max_epochs or 0
        if epoch % max(1, epochs // _LOG_LINES) == 0:
            losses = [
                f"{key} {value:.3g}"
                for key, value in module.metrics().items()
                if key.startswith(("train/", "validation/"))
            ]
            log.info("Epoch %d/%d: %s", epoch, epochs, ", ".join(losses))

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.bar.close()
        if trainer.current_epoch < (trainer.max_epochs or 0):
            log.info("Stopped in epoch %d of %d", trainer.current_epoch, trainer.max_epochs)
