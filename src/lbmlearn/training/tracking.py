"""Weights & Biases runs that end with the right exit code, offline unless asked otherwise."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import wandb
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import WandbLogger

from lbmlearn.errors import InputError
from lbmlearn.files import write_text


@contextmanager
def wandb_run(
    folder: Path, config: Mapping[str, Any], *, job_type: str, mode: Any, **options: Any
) -> Iterator[wandb.Run]:
    """A run stored under `folder`. A resumed job continues the run that it began."""
    if mode == "offline":
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    id_file = folder / "wandb" / "run_id"
    if not id_file.exists():
        write_text(id_file, secrets.token_hex(6))
    try:
        run = wandb.init(
            dir=folder,
            id=id_file.read_text(),
            resume="allow" if mode == "online" else None,
            mode=mode,
            job_type=job_type,
            config=dict(config),
            settings=wandb.Settings(
                silent=mode == "offline",
                console="off",
                x_disable_stats=True,
                x_save_requirements=False,
            ),
            **options,
        )
    except wandb.Error as error:
        raise InputError(f"logger.mode={mode}: W&B could not start a run: {error}") from None
    try:
        yield run
    except BaseException:
        run.finish(exit_code=1)
        raise
    run.finish()


def log_images(run: wandb.Run, paths: Mapping[str, Path]) -> None:
    run.log({key: wandb.Image(str(path)) for key, path in paths.items()})


def log_files(run: wandb.Run, kind: str, paths: Iterable[Path], **metadata: Any) -> None:
    """As an artifact of the type `kind`."""
    artifact = wandb.Artifact(f"{kind}-{run.id}", type=kind, metadata=metadata)
    for path in paths:  # in place, not staged in the home folder, which a sync might not see
        artifact.add_file(str(path), policy="immutable", skip_cache=True)
    run.log_artifact(artifact)


def track(trainer: Trainer, run: wandb.Run) -> None:
    """Send what `trainer` logs to `run` as well."""
    trainer.loggers = [*trainer.loggers, WandbLogger(experiment=run)]
