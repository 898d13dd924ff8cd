"""A run's progress, on the console."""

import logging
from typing import Any

from tqdm import tqdm

from lbmlearn.lightning import pl
from lbmlearn.training.metrics import logged

log = logging.getLogger(__name__)

_LOG_LINES = 10


class Progress(pl.Callback):
    """A bar on a terminal, and about ten lines in the log."""

    only_counts_steps = True

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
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

    def on_train_epoch_start(self, trainer: pl.Trainer, module: Any) -> None:
        """The steps of an epoch depend on the path, which may have changed."""
        self.bar.total = (trainer.max_epochs or 0) * trainer.num_training_batches
        self.bar.n = trainer.current_epoch * trainer.num_training_batches

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        epoch, epochs = trainer.current_epoch + 1, trainer.max_epochs or 0
        if epoch % max(1, epochs // _LOG_LINES) == 0:
            losses = [
                f"{key} {value:.3g}"
                for key, value in logged(trainer).items()
                if key.startswith(("train/", "validation/"))
            ]
            log.info("Epoch %d/%d: %s", epoch, epochs, ", ".join(losses))

    def on_train_end(self, trainer: pl.Trainer, module: Any) -> None:
        self.bar.close()
        if trainer.current_epoch < (trainer.max_epochs or 0):
            log.info("Stopped in epoch %d of %d", trainer.current_epoch, trainer.max_epochs)
