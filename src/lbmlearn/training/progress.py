"""How far a training has come, and an epoch that a limit, a callback or a signal cut short."""

import math
from typing import Any

from pytorch_lightning import Trainer

from lbmlearn.data.datamodules import ShuffledBatches, own_datamodule


def is_mid_epoch(trainer: Trainer) -> bool:
    """Whether the present epoch has batches left."""
    return trainer.fit_loop.epoch_loop.batch_progress.current.ready < trainer.num_training_batches


def epochs_done(trainer: Trainer) -> float:
    """The epochs trained so far, with the share of the samples of an unfinished one."""
    done = trainer.fit_loop.epoch_loop.batch_progress.current.ready
    batches = trainer.num_training_batches
    whole = trainer.current_epoch - (trainer.state.fn != "fit")  # after a fit, its last one counts
    if not 0 < done < batches < math.inf:
        return whole + 1.0
    loader = trainer.train_dataloader
    if loader is None and (data := own_datamodule(trainer)):  # Lightning drops it after the fit
        loader = data.train_dataloader()
    sampler = getattr(loader, "sampler", None)
    if isinstance(sampler, ShuffledBatches):  # its last batch may be far smaller
        batches = min(batches, sampler.size / sampler.batch_size)
    return whole + done / batches


def reopen_cut_epoch(checkpoint: dict[str, Any]) -> None:
    """Make a resumed run finish the epoch that it was cut in.

    Lightning counts such an epoch as whole, and would drop its other batches.
    """
    loop = checkpoint.get("loops", {}).get("fit_loop")
    if loop is None:
        return
    batches = loop["epoch_loop.batch_progress"]
    if batches["current"]["processed"] and not batches["is_last_batch"]:
        for epochs in loop["epoch_progress"].values():
            epochs["processed"] = epochs["completed"] = epochs["started"] - 1
