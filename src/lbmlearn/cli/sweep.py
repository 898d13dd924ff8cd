"""A multirun that can be run again: finished jobs are skipped and the others resume."""

import hashlib
import json
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.plugins.launcher import Launcher
from omegaconf import DictConfig, open_dict, read_write

from lbmlearn import runs
from lbmlearn.cli.job import resolve
from lbmlearn.cli.main import quoted
from lbmlearn.errors import RunError
from lbmlearn.files import write_json

_AUTO = "auto"


@dataclass(frozen=True)
class Planned:
    overrides: Sequence[str]
    subfolder: str
    config: dict[str, Any]

    def is_finished(self, root: Path) -> bool:
        folder = root / self.subfolder
        stored = runs.identity(runs.read_json(folder / runs.CONFIG))
        return runs.state(folder) == "finished" and stored == runs.identity(self.config)


def name_sweep(config: DictConfig) -> None:
    """Give a sweep a folder. Training finds the same one again, also with more seeds."""
    command, folder = config.hydra.job.name, str(config.hydra.sweep.dir)
    if folder == _AUTO:
        folder = str(config.hydra.run.dir)
        if command == "train":
            settings = [
                override
                for override in config.hydra.overrides.task
                if not re.match(r"(seed|threads|launcher|logger[.\w]*)=", override)
            ]
            folder = f"outputs/sweeps/{_fingerprint(sorted(settings))}"
    with read_write(config.hydra.sweep):
        config.hydra.sweep.dir = str(Path(folder).absolute())


def run_sweep(
    config: DictConfig, loader: ConfigLoader, launcher: Launcher, batch: Sequence[Sequence[str]]
) -> None:
    """Launch what is left to do. Raises `RunError`, with each failure and its log, at the end."""
    root = Path(config.hydra.sweep.dir)
    varied = {o for job in batch for o in job if any(o not in other for other in batch)}
    planned = (_plan(config, loader, job, number, varied) for number, job in enumerate(batch))
    jobs = {job.subfolder: job for job in planned}
    listed = runs.read_json(root / runs.PLAN)
    write_json(root / runs.PLAN, listed | {name: job.config for name, job in jobs.items()})

    pending = [job for job in jobs.values() if not job.is_finished(root)]
    print(f"{len(jobs)} jobs in {root}: {len(jobs) - len(pending)} finished before", flush=True)
    reasons = {}
    try:
        results = launcher.launch([job.overrides for job in pending], 0) if pending else []
        reasons = {
            job.subfolder: str(result._return_value)
            for job, result in zip(pending, results, strict=True)
        }
    except Exception as error:  # a worker was killed, or the scheduler refused the jobs
        print(f"The launcher stopped: {error}", file=sys.stderr)

    failures = [
        _describe_failure(root / job.subfolder, reasons.get(job.subfolder))
        for job in pending
        if not job.is_finished(root)
    ]
    if failures:
        raise RunError(
            f"{len(failures)} of {len(jobs)} jobs did not finish. "
            "The same command runs them again.\n" + "\n".join(failures)
        )
    print(f"All {len(jobs)} jobs have finished: {root}")


def _plan(
    master: DictConfig,
    loader: ConfigLoader,
    overrides: Sequence[str],
    number: int,
    varied: set[str],
) -> Planned:
    composed = loader.load_sweep_config(master, list(overrides))
    config, root = resolve(composed), Path(master.hydra.sweep.dir)
    with open_dict(composed.hydra.job):
        composed.hydra.job.num = composed.hydra.job.id = number
    subfolder, extra = str(composed.hydra.sweep.subdir), []
    name = f"{number}"
    if master.hydra.job.name == "train":
        architecture = runs.architecture_name(config)
        name = f"{architecture}/seed{config['seed']}"
        if config["logger"].get("group", "") is None:  # the jobs of a group differ in seed alone
            named = ("seed", "experiment", "symmetry", "conservation", "network")
            rest = [o for o in overrides if o in varied and o.partition("=")[0] not in named]
            extra = [f"logger.group={quoted('/'.join([root.name, architecture, *rest])[-128:])}"]
    if subfolder == _AUTO:
        subfolder = f"{name}-{_fingerprint(runs.identity(config))}"
    where = [f"hydra.sweep.dir={quoted(root)}", f"hydra.sweep.subdir={quoted(subfolder)}"]
    return Planned([*overrides, *extra, *where], subfolder, config)


def _fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]


def _describe_failure(folder: Path, reason: str | None) -> str:
    reason = reason or runs.read_json(folder / runs.STATUS).get("message") or "it was stopped"
    log = folder / runs.LOG
    return f"  {folder.name}: {reason}\n    {log if log.exists() else 'it left no log'}"
