"""What a training sends through a `WandbLogger`: scalars against epochs, curves and a verdict."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from lbmlearn.analysis.benchmark import Curve
from lbmlearn.lightning import pl
from lbmlearn.training.progress import epochs_done

EPOCHS = "trainer/epochs"
"""The x axis. Lightning's own steps hold one update on one path, and thousands on the other."""


class EpochLogger(pl.loggers.WandbLogger):
    """A `WandbLogger` that plots everything against epochs, and adds the learning rate."""

    def __init__(self, run: Any, trainer: pl.Trainer) -> None:
        super().__init__(experiment=run)
        self._trainer = trainer
        for counter in (EPOCHS, "epoch", "trainer/global_step"):
            run.define_metric(counter, hidden=True)
        run.define_metric("*", step_metric=EPOCHS)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        row = {**metrics, EPOCHS: epochs_done(self._trainer)}
        if "train/loss" in row:
            row["train/lr"] = self._trainer.optimizers[0].param_groups[0]["lr"]
        super().log_metrics(row, step)


class Charts:
    """A benchmark's charts in one `WandbLogger`. The logger's other charts keep their axes."""

    def __init__(self, logger: pl.loggers.WandbLogger) -> None:
        self.logger, self._defined = logger, set[str]()

    def plot_against_epochs(self, keys: Iterable[str], epochs: float) -> None:
        """Put the x axis into the row that Lightning is about to log, which holds `keys`."""
        run, axis = self.logger.experiment, self._key(EPOCHS)
        for key in sorted(set(keys) - self._defined):
            run.define_metric(self._key(key), step_metric=axis)
            self._defined.add(key)
        run.log({axis: epochs}, commit=False)

    def log_curve(self, name: str, curve: Curve) -> None:
        """Log a curve as rows of the history, the one form that W&B averages over a group of
        runs."""
        run, keys = self.logger.experiment, [self._key(f"{name}/{column}") for column in curve]
        run.define_metric(keys[0], hidden=True, summary="none")
        for key in keys[1:]:
            run.define_metric(key, step_metric=keys[0], summary="none")
        for row in zip(*(column.tolist() for column in curve.values()), strict=True):
            run.log({key: x for key, x in zip(keys, row, strict=True) if math.isfinite(x)})

    def summarise(self, metrics: Mapping[str, Any]) -> None:
        entries = summary_of(metrics)
        self.logger.experiment.summary.update({self._key(k): v for k, v in entries.items()})

    def _key(self, key: str) -> str:
        prefix = self.logger._prefix
        return f"{prefix}{self.logger.LOGGER_JOIN_CHAR}{key}" if prefix else key


def summary_of(metrics: Mapping[str, Any]) -> dict[str, Any]:
    """A run's metrics as W&B's summary, where the verdict is a word to filter and group by."""
    sentence = metrics["verdict"]
    word = next((word for word in ("PASS", "FAIL") if sentence.startswith(word)), "UNTESTED")
    return {**metrics, "passed": int(word == "PASS"), "verdict": word, "verdict_text": sentence}
