"""Callbacks that let a run folder be resumed."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lbmlearn.files import atomic
from lbmlearn.lightning import pl
from lbmlearn.runs import releases
from lbmlearn.runs.checkpoints import STATE_KEY
from lbmlearn.training.metrics import logged
from lbmlearn.training.progress import is_mid_epoch


class RunRecord(pl.Callback):
    """The metrics and the training time of a run, carried across its checkpoints.

    Each checkpoint also gets the run's `identity`, so that no other run can resume from it.
    """

    only_counts_steps = True

    def __init__(self, identity: Mapping[str, Any]) -> None:
        self.identity, self.seconds = dict(identity), 0.0
        self.metrics: dict[str, float] = {}
        self.validated = False
        """Whether the last validation was of the present weights."""

    def on_train_batch_start(self, *_: Any) -> None:
        self.validated, self._started = False, time.perf_counter()

    def on_train_batch_end(self, *_: Any) -> None:
        self.seconds += time.perf_counter() - self._started

    def on_validation_end(self, trainer: pl.Trainer, module: Any) -> None:
        self.validated = not trainer.sanity_checking

    def teardown(self, trainer: pl.Trainer, module: Any, stage: str) -> None:
        self.metrics |= logged(trainer)

    def on_save_checkpoint(
        self, trainer: pl.Trainer, module: Any, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[STATE_KEY] = {
            "identity": self.identity,
            "seconds": self.seconds,
            "metrics": self.metrics | logged(trainer),
            "stopped": trainer.should_stop,
        }

    def on_load_checkpoint(
        self, trainer: pl.Trainer, module: Any, checkpoint: dict[str, Any]
    ) -> None:
        state = releases.run_state(checkpoint[STATE_KEY])
        self.seconds, self.metrics = state["seconds"], state["metrics"]
        # A callback had ended this very run. With other limits or callbacks, it goes on.
        trainer.should_stop = state["stopped"] and state["identity"] == self.identity
        for stopper in trainer.early_stopping_callbacks:  # Lightning restores this setting too
            checkpoint["callbacks"].get(stopper.state_key, {})["patience"] = stopper.patience


class LastCheckpoint(pl.callbacks.Checkpoint):
    """Replaces one checkpoint after every epoch, and where a run stops inside one.

    There it saves before the validation that follows, which an unbroken run would not have made.
    """

    only_counts_steps = True

    def __init__(self, path: Path) -> None:
        self.path, self._saved_at = path, -1

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any) -> None:
        if is_mid_epoch(trainer) and trainer.should_stop:
            self._save(trainer)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        if self._saved_at != trainer.global_step or not is_mid_epoch(trainer):
            self._save(trainer)

    def _save(self, trainer: pl.Trainer) -> None:
        self._saved_at = trainer.global_step
        if not trainer.is_global_zero:  # it writes nothing, but rank 0 waits for it
            trainer.save_checkpoint(self.path, weights_only=False)
            return
        with atomic(self.path) as scratch:
            trainer.save_checkpoint(scratch, weights_only=False)
        for logger in trainer.loggers:
            logger.save()
