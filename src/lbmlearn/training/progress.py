"""An epoch that a limit, a callback or a signal cut short."""

from typing import Any

from pytorch_lightning import Trainer


def is_mid_epoch(trainer: Trainer) -> bool:
    """Whether the present epoch has batches left."""
    return trainer.fit_loop.epoch_loop.batch_progress.current.ready < trainer.num_training_batches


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
