"""What a user would name in a `_target_`."""

import os
import signal

import torch
from pytorch_lightning import Callback


class StopOnRollout(Callback):
    """Stops in the second epoch, and logs back what it read there."""

    def on_train_epoch_end(self, trainer, module):
        seen = trainer.callback_metrics
        module.log("seen/msre", seen["validation/msre"])
        module.log("seen/rollout", seen["taylor_green/field_error"])
        trainer.should_stop = trainer.current_epoch == 1


class Spoil(Callback):
    """Ruins the weights from the epoch `start` on, counted from 1."""

    only_counts_steps = True

    def __init__(self, start):
        self.start = start

    def on_train_batch_end(self, trainer, module, *_):
        if trainer.current_epoch + 1 >= self.start and trainer.is_last_batch:
            with torch.no_grad():
                for weight in module.parameters():
                    weight += 1


class Terminate(Callback):
    def on_train_epoch_start(self, trainer, module):
        os.kill(os.getpid(), signal.SIGTERM)


class FailOnRankOne(Callback):
    def on_train_batch_end(self, trainer, *_):
        assert trainer.global_rank == 0, "rank one gives up"


class LogEpoch(Callback):
    def on_validation_epoch_end(self, trainer, module):
        module.log("mine/epoch", float(trainer.current_epoch))
