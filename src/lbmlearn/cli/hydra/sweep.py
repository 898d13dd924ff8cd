"""A multirun that can be run again: finished jobs are skipped and the others resume."""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from omegaconf import DictConfig, open_dict

from lbmlearn import runs
from lbmlearn.cli.hydra.configs import own_hydra, quoted, resolve
from lbmlearn.cli.hydra.launching import AUTO, failure, is_grid, launch_all
from lbmlearn.cli.hydra.stored import chosen_keys
from lbmlearn.errors import InputError, RunError, describe
from lbmlearn.files import write_json
from lbmlearn.runs.identity import differences, fingerprint, identity

Batch = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Planned:
    overrides: Sequence[str]
    folder: Path
    config: dict[str, Any]

    def is_finished(self) -> bool:
        stored = runs.read_json(self.folder / runs.CONFIG)
        return runs.state(self.folder) == "finished" and not differences(stored, self.config)

    def describe_failure(self, error: Exception | None) -> str:
        recorded = runs.read_json(self.folder / runs.STATUS).get("message")
        reason = describe(error) if error else recorded or "it was stopped"
        log = self.folder / runs.LOG
        return f"  {self.folder.name}: {reason}\n    {log if log.exists() else 'it left no log'}"


class Sweep:
    """Gives each job the folder that holds its identity, or a new one, and runs what is left."""

    def __init__(self, master: DictConfig, loader: ConfigLoader, launcher: Launcher) -> None:
        self.master, self.loader, self.launcher = master, loader, launcher
        self.root = Path(master.hydra.sweep.dir)
        # By seed, each subfolder's config. A folder's name is only a label: releases differ in it.
        self._known: dict[Any, dict[str, dict[str, Any]]] = defaultdict(dict)
        found = runs.jobs_below(self.root).items()
        for folder, config in sorted(found, key=lambda job: runs.state(job[0]) != "finished"):
            self._known[config.get("seed")][folder.relative_to(self.root).as_posix()] = config

    def launch(self, batch: Batch, first: int) -> list[JobReturn]:
        """A grid ends with a `RunError` that lists each failure. A search is told of them."""
        grid = is_grid(self.master)
        if not grid:
            batch = [self._with_direction(overrides) for overrides in batch]
        planned = [self._plan(job, number) for number, job in enumerate(batch, first)]
        jobs = {job.folder: job for job in planned}
        listed = {f.relative_to(self.root).as_posix(): job.config for f, job in jobs.items()}
        write_json(self.root / runs.PLAN, runs.read_json(self.root / runs.PLAN) | listed)

        pending = [job for job in jobs.values() if not job.is_finished()]
        done = len(jobs) - len(pending)
        print(f"{len(jobs)} jobs in {self.root}: {done} finished before", flush=True)
        overrides = [job.overrides for job in pending]
        results = launch_all(self.launcher, overrides, first) if pending else []
        errors = {
            job.folder: result._return_value if result.status == JobStatus.FAILED else None
            for job, result in zip(pending, results, strict=True)
            if not job.is_finished()
        }
        failures = "\n".join(jobs[f].describe_failure(error) for f, error in errors.items())
        if not grid:
            if failures:
                print(f"Trials that did not finish:\n{failures}", file=sys.stderr)
            return [self._trial(job, errors.get(job.folder)) for job in planned]
        if failures:
            raise RunError(
                f"{len(errors)} of {len(jobs)} jobs did not finish. "
                f"The same command runs them again.\n{failures}"
            )
        print(f"All {len(jobs)} jobs have finished: {self.root}")
        return [JobReturn(status=JobStatus.COMPLETED) for _ in planned]

    @property
    def _direction(self) -> str:
        direction = self.master.hydra.sweeper.get("direction", "minimize")
        return getattr(direction, "name", str(direction))

    def _with_direction(self, overrides: Sequence[str]) -> Sequence[str]:
        """A trial keeps its best epoch, and stops early, in the direction of the search."""
        own = self.master.direction if "direction" in self.master else self._direction
        if own not in (None, self._direction):
            raise InputError(f"direction={own} needs hydra.sweeper.direction={own} in a search")
        return [*overrides, f"direction={self._direction}"] if own is None else overrides

    def _plan(self, overrides: Sequence[str], number: int) -> Planned:
        composed = self.loader.load_sweep_config(self.master, list(overrides))
        with open_dict(composed.hydra), own_hydra():
            composed.hydra.job.num = composed.hydra.job.id = number
            composed.hydra.runtime.output_dir = composed.hydra.sweep.dir = str(self.root)
            HydraConfig.instance().set_config(composed)
            config, subfolder = (
                resolve(composed, chosen_keys(overrides)),
                str(composed.hydra.sweep.subdir),
            )
        name = f"{number}"
        if self.master.hydra.job.name == "train":
            name = f"{runs.architecture_name(config)}/seed{config['seed']}"
        if subfolder == AUTO:
            subfolder = self._subfolder(config, name)
        where = [f"hydra.sweep.dir={quoted(self.root)}", f"hydra.sweep.subdir={quoted(subfolder)}"]
        return Planned([*overrides, *where], self.root / subfolder, config)

    def _subfolder(self, config: dict[str, Any], name: str) -> str:
        known = self._known[config.get("seed")]
        for subfolder, stored in known.items():
            if not differences(stored, config):
                return subfolder
        known[subfolder := f"{name}-{fingerprint(identity(config))}"] = config
        return subfolder

    def _trial(self, job: Planned, error: Exception | None) -> JobReturn:
        """A trial that diverged is the worst there can be, so that the search learns from it."""
        write_json(self.root / runs.SEARCH, {"direction": self._direction})
        value = math.nan
        if job.is_finished():
            try:
                value = runs.score(job.folder, job.config)
            except InputError as unknown:
                return failure(unknown, job.overrides)
        elif not isinstance(error, RunError):
            return failure(error or RunError(f"{job.folder} was stopped"), job.overrides)
        worst = -math.inf if self._direction == "maximize" else math.inf
        value = worst if math.isnan(value) else value
        return JobReturn(status=JobStatus.COMPLETED, _return_value=value)
