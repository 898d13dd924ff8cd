"""The Trainer of a run folder: a user's arguments on top of the ones that a run needs."""

import logging
import signal
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import torch

from lbmlearn.errors import InputError
from lbmlearn.lightning import pl
from lbmlearn.runs import CHECKPOINT
from lbmlearn.training.callbacks import KeepBest
from lbmlearn.training.callbacks.console import Progress
from lbmlearn.training.callbacks.resuming import LastCheckpoint, RunRecord
from lbmlearn.training.distributed import OneMachine

log = logging.getLogger(__name__)

C = TypeVar("C", bound=pl.Callback)

_DOUBLE = ("64", "64-true")


def make_trainer(
    folder: Path,
    identity: Mapping[str, Any],
    arguments: Mapping[str, Any],
    callbacks: Sequence[pl.Callback] = (),
    loggers: Sequence[pl.loggers.Logger] = (),
    rank: int = 0,
) -> pl.Trainer:
    """A Trainer that logs to `folder` and can resume from it.

    `arguments` are Lightning's, and `device`. Callbacks, loggers and plugins among them are added
    to the run's own.
    """
    given = dict(arguments)
    device = _usable_device(given.pop("device"))
    _refuse_unusable(given)
    given.pop("precision", None)  # all is float64 already
    if given.get("accelerator") == "auto" and pl.accelerators.MPSAccelerator.is_available():
        log.info("Apple's GPU has no float64, so trainer.accelerator=auto takes the CPU")
        given["accelerator"] = "cpu"
    callbacks = [_KeepSigtermHandler(), RunRecord(identity), *callbacks]
    callbacks += [*_listed(given.pop("callbacks", None)), Progress()]
    if given.get("enable_checkpointing", True):
        callbacks.append(LastCheckpoint(folder / CHECKPOINT))
    if given.get("logger") is not False:
        given["logger"] = [
            pl.loggers.CSVLogger(folder, name="logs"),
            *loggers,
            *_listed(given.get("logger")),
        ]
    given["plugins"] = [OneMachine(rank), *_listed(given.get("plugins"))]
    defaults: dict[str, Any] = {
        "accelerator": device.type,
        "devices": 1 if device.index is None else [device.index],
        "default_root_dir": folder,
        "num_sanity_val_steps": 0,
        "inference_mode": False,
        "enable_progress_bar": any(
            isinstance(callback, pl.callbacks.ProgressBar) for callback in callbacks
        ),
        "enable_model_summary": False,
        "enable_autolog_hparams": False,
    }
    try:
        return pl.Trainer(callbacks=callbacks, **defaults | given)
    except (pl.utilities.exceptions.MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"trainer: {error}") from None


def final_metrics(
    trainer: pl.Trainer, module: pl.LightningModule, data: pl.LightningDataModule
) -> dict[str, float]:
    """Test the weights that a fit has left, and return every metric of those very weights."""
    (record,) = callbacks_of(trainer, RunRecord)
    for best in callbacks_of(trainer, KeepBest):
        record.metrics |= best.metrics
        record.validated |= bool(best.metrics)
    if not record.validated:
        trainer.limit_val_batches = trainer.limit_val_batches or 1.0
        trainer.validate(module, data, verbose=False)
    trainer.test(module, data, verbose=False)
    return record.metrics | {"training_seconds": record.seconds}


def callbacks_of(trainer: pl.Trainer, kind: type[C]) -> list[C]:
    return [callback for callback in trainer.callbacks if isinstance(callback, kind)]  # type: ignore[attr-defined]


class _KeepSigtermHandler(pl.Callback):
    """Restores the SIGTERM handler. Lightning's would end a run that submitit is to requeue."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: pl.Trainer, pl_module: Any) -> None:
        if self.handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.handler)

    on_validation_start = on_test_start = on_train_start


def _usable_device(name: str) -> torch.device:
    try:
        return torch.empty(0, dtype=torch.float64, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"trainer.device={name} is not usable in float64: {cause}") from None


def _refuse_unusable(given: Mapping[str, Any]) -> None:
    if str(given.get("precision") or _DOUBLE[0]) not in _DOUBLE:
        raise InputError(
            f"trainer.precision={given['precision']}: operators are trained in float64, since "
            "the signal is a small change of each population"
        )
    if given.get("num_nodes", 1) != 1:
        raise InputError(f"trainer.num_nodes={given['num_nodes']}: a run uses one machine")
    if any(word in str(given.get("strategy")) for word in ("spawn", "fork", "notebook")):
        raise InputError(
            f"trainer.strategy={given['strategy']}: use ddp, which here also works from a notebook"
        )


def _listed(value: Any) -> list[Any]:
    if value is None or value is True:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]
