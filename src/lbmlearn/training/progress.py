"""How far a training has come, and an epoch that a limit, a callback or a signal cut short."""

import math
from collections.abc import Mapping
from typing import Any

from lbmlearn.data.datamodules import own_datamodule
from lbmlearn.errors import InputError
from lbmlearn.lightning import pl


def is_mid_epoch(trainer: pl.Trainer) -> bool:
    """Whether the present epoch has batches left."""
    return trainer.fit_loop.epoch_loop.batch_progress.current.ready < trainer.num_training_batches


def epochs_done(trainer: pl.Trainer) -> float:
    """The epochs trained so far, with the share of the samples of an unfinished one."""
    done = trainer.fit_loop.epoch_loop.batch_progress.current.ready
    batches = trainer.num_training_batches
    whole = trainer.current_epoch - (trainer.state.fn != "fit")  # after a fit, its last one counts
    if not 0 < done < batches < math.inf:
        return whole + 1.0
    if (data := own_datamodule(trainer)) and (sampler := data.fit_sampler):
        # Its last batch may be far smaller.
        batches = min(batches, sampler.size / sampler.batch_size)
    return whole + done / batches


def total_updates(trainer: pl.Trainer, per_epoch: float, steps_per_epoch: float) -> float:
    """The updates of a whole fit: those of all its epochs or, without such a limit, of its steps.

    So a run that is cut short by `max_steps` and resumed has the schedule of an unbroken one.
    """
    if 0 < (total := per_epoch * (trainer.max_epochs or -1)) < math.inf:
        return total
    if trainer.max_steps > 0:
        return trainer.max_steps * (per_epoch / steps_per_epoch if per_epoch < math.inf else 1)
    limits = (
        "max_epochs or max_steps" if per_epoch < math.inf else "max_steps: the loader has no length"
    )
    raise InputError(f"schedule=cosine needs {limits}. Or use schedule=constant")


def reload_batches(trainer: pl.Trainer) -> None:
    """Make the Trainer ask for its training loader again, as Lightning's own Tuner does."""
    trainer.fit_loop._combined_loader = None
    trainer.fit_loop.setup_data()


def is_cut(checkpoint: Mapping[str, Any]) -> bool:
    """Whether a checkpoint was saved before the last batch of an epoch."""
    batches = checkpoint.get("loops", {}).get("fit_loop", {}).get("epoch_loop.batch_progress")
    return bool(batches and batches["current"]["processed"] and not batches["is_last_batch"])


def split_steps(trainer: pl.Trainer, parts: int) -> None:
    """Count each step that the present epoch has made as so many smaller ones."""
    done: Any = trainer.fit_loop.epoch_loop.batch_progress.current
    more = (parts - 1) * done.processed
    for name, count in vars(done).items():
        setattr(done, name, count + more)


def reopen_cut_epoch(checkpoint: dict[str, Any]) -> None:
    """Make a resumed run finish the epoch that it was cut in.

    Lightning counts such an epoch as whole, and would drop its other batches.
    """
    if is_cut(checkpoint):
        for epochs in checkpoint["loops"]["fit_loop"]["epoch_progress"].values():
            epochs["processed"] = epochs["completed"] = epochs["started"] - 1
