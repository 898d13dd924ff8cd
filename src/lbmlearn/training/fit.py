"""One training run in Lightning, from its first epoch or from a checkpoint."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.utilities import rank_zero_only
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from lbmlearn.data.module import CollisionDataModule
from lbmlearn.errors import InputError
from lbmlearn.training.callbacks import KeepBest
from lbmlearn.training.modules import CollisionModule

_LIBRARIES = ("pytorch_lightning", "lightning_fabric")
_SPEAK_ON_REQUEST = ("pytorch_lightning.profilers", "pytorch_lightning.callbacks")
_UNKNOWN_MONITOR = "Early stopping conditioned on metric"


@contextmanager
def lightning_scope(seed: int, rank: int = 0) -> Iterator[None]:
    """Lightning's global state for one run, put back afterwards: it is quiet, torch's generator
    is seeded, and the rank is `rank`, whatever `SLURM_PROCID` or `RANK` say."""
    with ExitStack() as held:
        for name in (*_LIBRARIES, *_SPEAK_ON_REQUEST):
            logger = logging.getLogger(name)
            held.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.INFO if name in _SPEAK_ON_REQUEST else logging.ERROR)
        held.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=rf"({'|'.join(_LIBRARIES)})\.")
        held.enter_context(torch.random.fork_rng(devices=[]))
        torch.default_generator.manual_seed(seed)
        gate: Any = rank_zero_only  # loggers write only where its `rank` is 0
        held.callback(setattr, gate, "rank", gate.rank)
        gate.rank = rank
        yield


def fit(
    trainer: Trainer, module: CollisionModule, data: CollisionDataModule, checkpoint: Path | None
) -> dict[str, float]:
    """Train, and test the weights that are kept. Returns the last value of every metric."""
    callbacks: list[Callback] = trainer.callbacks  # type: ignore[attr-defined]
    callbacks.insert(0, _KeepSigtermHandler())
    device = trainer.strategy.root_device
    with _plain_errors():
        trainer.fit(module, data, ckpt_path=checkpoint, weights_only=True)
        metrics = module.metrics()
        for callback in callbacks:
            if isinstance(callback, KeepBest):
                metrics |= callback.restore(module)
        module.to(device)  # Lightning has moved it to the CPU
        if module.validation_metric not in metrics:  # no epoch was validated
            validation = data.transfer_batch_to_device(data.splits.validation, device, 0)
            metrics[module.validation_metric] = validation.error(module.operator)
        module.earlier_metrics = metrics
        module.complete_card(data.splits.train)
        trainer.test(module, data, verbose=False)
    return module.metrics()


class _KeepSigtermHandler(Callback):
    """Lightning adds a handler that ends the run, also where submitit waits to requeue it."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        if self.handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.handler)

    on_sanity_check_start = on_test_start = on_train_start


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except SIGTERMException:  # Lightning would exit with 0
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):  # Lightning would exit with 1
            raise KeyboardInterrupt from None
        raise
    except MisconfigurationException as error:
        raise InputError(f"trainer: {error}") from None
    except RuntimeError as error:
        if str(error).startswith(_UNKNOWN_MONITOR):
            raise InputError(f"{error}. The metrics of a benchmark need rollouts.every=1") from None
        raise
