"""One training run in Lightning, from its first epoch or from a checkpoint."""

import logging
import signal
import warnings
from collections.abc import Sequence
from pathlib import Path

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import CSVLogger, WandbLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException
from wandb import Run

from lbmlearn.data.module import CollisionDataModule
from lbmlearn.training.callbacks import LastCheckpoint, Progress
from lbmlearn.training.checkpoints import CHECKPOINT
from lbmlearn.training.module import CollisionModule


def fit(
    module: CollisionModule,
    data: CollisionDataModule,
    callbacks: Sequence[Callback],
    folder: Path,
    run: Run | None,
    checkpoint: Path | None,
) -> None:
    """Train, then test. `module.latest` holds the final figures."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    device = next(module.parameters()).device
    trainer = Trainer(  # no `precision`: all is float64 already, and Lightning leaves it so
        accelerator=device.type,
        devices=1 if device.index is None else [device.index],
        max_epochs=module.optimizer.task.epochs,
        callbacks=[*callbacks, Progress(), LastCheckpoint(folder / CHECKPOINT)],
        logger=[CSVLogger(folder, name="logs"), *([WandbLogger(experiment=run)] if run else [])],
        default_root_dir=folder,
        plugins=[LightningEnvironment()],  # a Slurm job is one process, and requeues itself
        num_sanity_val_steps=0,
        inference_mode=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_fabric)\.")
            trainer.fit(module, data, ckpt_path=checkpoint, weights_only=True)
            trainer.test(module, data, verbose=False)
    except SIGTERMException:  # Lightning would exit with 0
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):  # Lightning would exit with 1
            raise KeyboardInterrupt from None
        raise
