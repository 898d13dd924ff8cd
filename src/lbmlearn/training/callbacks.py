"""Callbacks. They read the operator and never change it."""

import logging
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import WandbLogger
from tqdm import tqdm

from lbmlearn.analysis.benchmark import Benchmark, Result
from lbmlearn.files import atomic
from lbmlearn.training.module import CollisionModule

log = logging.getLogger(__name__)


class BenchmarkCallback(Callback):
    """Runs a benchmark in the validation of every `every`-th epoch, and on the final weights."""

    result: Result

    def __init__(
        self, during: Benchmark, final: Benchmark, every: int | None, figures: Path | None
    ) -> None:
        self.during, self.final, self.every, self.figures = during, final, every, figures

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        epoch = trainer.current_epoch + 1
        if self.every and epoch % self.every == 0 and epoch != trainer.max_epochs:
            self._run(self.during, module, f"epoch_{epoch:04d}")

    def on_test_end(self, trainer: Trainer, module: Any) -> None:
        self._run(self.final, module, "")

    def _run(self, benchmark: Benchmark, module: CollisionModule, subfolder: str) -> None:
        self.result = benchmark.run(module.operator)
        module.record(self.result.scalars)
        if self.figures is None:
            return
        for key, path in self.result.save_figures(self.figures / subfolder).items():
            for logger in module.loggers:
                if isinstance(logger, WandbLogger):
                    logger.log_image(key, [str(path)], step=module.global_step)


class LastCheckpoint(Callback):
    """Replaces one checkpoint after every epoch. A resumed run repeats the epoch it was in."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        with atomic(self.path) as scratch:
            trainer.save_checkpoint(scratch, weights_only=False)
        for logger in trainer.loggers:
            logger.save()


class Progress(Callback):
    """A bar on a terminal, and about ten lines in the log."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        total = (trainer.max_epochs or 0) * trainer.num_training_batches
        self.bar = tqdm(
            total=total, initial=trainer.global_step, desc="training", leave=False, disable=None
        )

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.bar.update()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        epoch, epochs = trainer.current_epoch + 1, trainer.max_epochs or 0
        if epoch % max(1, epochs // 10) == 0:
            losses = [
                f"{key} {value:.3g}"
                for key, value in module.latest.items()
                if key.startswith(("train/", "validation/"))
            ]
            log.info("Epoch %d/%d: %s", epoch, epochs, ", ".join(losses))

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.bar.close()
