"""Lightning's Trainer, from a user's arguments on top of the ones that a run needs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import ProgressBar
from pytorch_lightning.loggers import CSVLogger, Logger
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from lbmlearn.errors import InputError
from lbmlearn.runs import CHECKPOINT
from lbmlearn.training.callbacks import LastCheckpoint, Progress
from lbmlearn.training.optimizers import Method
from lbmlearn.training.ranks import OneMachine

_AUTOMATIC_ONLY = {
    "strategy": "auto",
    "accumulate_grad_batches": 1,
    "gradient_clip_val": None,
    "gradient_clip_algorithm": None,
}
_DOUBLE = ("64", "64-true")
_USE_AUTOMATIC = "Add optimizer._target_=torch.optim.Adam, or choose optimizer=adamw"


def make_trainer(
    method: Method,
    folder: Path,
    device: torch.device,
    arguments: Mapping[str, Any],
    callbacks: Sequence[Callback] = (),
    loggers: Sequence[Logger] = (),
    rank: int = 0,
) -> Trainer:
    """Callbacks, loggers and plugins among the `arguments` are added to the run's own."""
    given = dict(arguments)
    _refuse_unusable(method, given)
    given.pop("precision", None)  # all is float64 already, and Lightning's plugin fails on a batch
    callbacks = [*callbacks, *_listed(given.pop("callbacks", None)), Progress()]
    if given.get("enable_checkpointing", True):
        callbacks.append(LastCheckpoint(folder / CHECKPOINT))
    if given.get("logger") is not False:
        given["logger"] = [CSVLogger(folder, name="logs"), *loggers, *_listed(given.get("logger"))]
    given["plugins"] = [OneMachine(rank), *_listed(given.get("plugins"))]
    defaults: dict[str, Any] = {
        "accelerator": device.type,
        "devices": 1 if device.index is None else [device.index],
        "default_root_dir": folder,
        "log_every_n_steps": None if method.automatic else 1,
        "num_sanity_val_steps": 0,
        "inference_mode": False,
        "use_distributed_sampler": False,
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": False,
    }
    try:
        trainer = Trainer(callbacks=callbacks, **defaults | given)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"trainer: {error}") from None
    if trainer.world_size > 1 and not method.automatic:
        _refuse_manual(method, f"devices={given.get('devices')}")
    return trainer


def _refuse_unusable(method: Method, given: Mapping[str, Any]) -> None:
    for key, neutral in _AUTOMATIC_ONLY.items():
        if not method.automatic and given.get(key, neutral) != neutral:
            _refuse_manual(method, f"{key}={given[key]}")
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


def _refuse_manual(method: Method, setting: str) -> None:
    raise InputError(
        f"trainer.{setting} needs the automatic path, and optimizer={method.name} takes the "
        f"manual one. {_USE_AUTOMATIC}"
    )


def _listed(value: Any) -> list[Any]:
    if value is None or value is True:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]
