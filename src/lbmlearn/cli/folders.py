"""Where a run or a sweep goes when the user does not say."""

import os
import re
from datetime import datetime
from pathlib import Path

from omegaconf import DictConfig

from lbmlearn.identity import fingerprint

AUTO = "auto"
_OUTPUTS = Path("outputs")


def run_folder(config: DictConfig) -> Path:
    """A new folder, or under `wandb agent` one in the folder of its sweep."""
    sweep, run = os.environ.get("WANDB_SWEEP_ID"), os.environ.get("WANDB_RUN_ID")
    new = _OUTPUTS / config.hydra.job.name / f"{datetime.now():%Y-%m-%d_%H-%M-%S_%f}"
    default = _OUTPUTS / "sweeps" / sweep / run if sweep and run else new
    return _chosen(config.hydra.run.dir, config, default)


def sweep_folder(config: DictConfig) -> Path:
    """Training finds the same one again, also with more seeds."""
    if config.hydra.job.name != "train":
        return _chosen(config.hydra.sweep.dir, config, run_folder(config))
    settings = [
        override
        for override in config.hydra.overrides.task
        if not re.match(r"\+*(seed|threads|launcher|logger[.\w]*)=", override)
    ]
    default = _OUTPUTS / "sweeps" / fingerprint(sorted(settings))
    return _chosen(config.hydra.sweep.dir, config, default)


def _chosen(hydras: object, config: DictConfig, default: Path) -> Path:
    if hydras == AUTO and config.out is None:
        return default.absolute()
    return Path(str(config.out if hydras == AUTO else hydras)).absolute()
