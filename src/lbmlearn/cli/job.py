"""What happens around every command: checked settings, a folder of its own, a log, a status."""

import importlib
import logging
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from lbmlearn import runs
from lbmlearn.cli import process
from lbmlearn.cli.configs import keys_of, resolve
from lbmlearn.cli.schema import schema_of
from lbmlearn.cli.schema.common import Common
from lbmlearn.errors import InputError, RunError, describe, validating
from lbmlearn.files import write_json
from lbmlearn.identity import DIGESTS, differences, lengthens

log = logging.getLogger(__name__)

_LOCK = ".lock"


@dataclass
class Job:
    """A command's hold on its run folder. Nothing is written there before `begin`."""

    command: str
    config: dict[str, Any]
    folder: Path
    typed: frozenset[str]
    """The keys that the user overrode."""
    _held: ExitStack
    begun: bool = field(default=False, init=False)

    def is_done(self) -> bool:
        """Whether the folder holds this training run, finished. Other results are refused."""
        if not any(self.folder.glob("[!.]*")):
            return False
        advice = "Choose another folder with out=..."
        if not (stored := runs.read_json(self.folder / runs.CONFIG)):
            raise InputError(f"{self.folder} is not empty. {advice}")
        finished = runs.state(self.folder) == "finished"
        can_go_on = not finished or (self.folder / runs.CHECKPOINT).exists()
        if can_go_on and lengthens(stored, self.config):
            return False
        if changes := differences(stored, self.config):
            if (self.folder / runs.CHECKPOINT).exists():
                advice += f" or take its own settings with resume={self.folder}"
            raise InputError(f"{self.folder} holds a run of another config: {changes}. {advice}")
        if finished and self.command != "train":
            raise InputError(f"{self.folder} holds a finished run. {advice}")
        return finished

    def begin(self) -> Path:
        """Take the folder, once the input is known to be sound."""
        if not self.begun:
            try:
                self._held.enter_context(FileLock(self.folder / _LOCK, timeout=0))
            except Timeout:
                raise InputError(f"another run is writing to {self.folder}") from None
            if self.is_done():
                raise InputError(f"another run has just finished {self.folder}")
            write_json(self.folder / runs.CONFIG, self.config)
            runs.set_state(self.folder, "running")
            file = logging.FileHandler(self.folder / runs.LOG, encoding="utf-8")
            file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
            self._held.enter_context(process.logging_to(file))
            self.begun = True
        return self.folder


def execute(config: DictConfig) -> float | None:
    """The Hydra task of every command. It returns the run's objective."""
    hydra = HydraConfig.get()
    folder, origin = Path(hydra.runtime.output_dir), Path(hydra.runtime.cwd)
    with ExitStack() as held:
        held.callback(_remove_if_empty, folder)
        held.enter_context(process.logging_to(process.Console()))
        held.enter_context(process.exit_on_sigterm())
        typed = keys_of(hydra.overrides.task)
        job = Job(hydra.job.name, resolve(config, origin), folder, typed, held)
        if job.is_done():
            log.info("This run has already finished: %s", folder)
        else:
            if hydra.mode == RunMode.MULTIRUN:
                job.begin()  # so that even a job with bad settings leaves a log
            _run(job, origin)
        return _objective(job)


def prepare(command: str, config: Mapping[str, Any], origin: Path | None = None) -> Common:
    """Check a job's config, and make this process ready to run it."""
    with validating():
        settings = schema_of(command)(**{k: v for k, v in config.items() if k != DIGESTS})
    process.use_threads(settings.threads)
    process.import_plugins(settings.plugins, origin or Path.cwd())
    return settings


def _run(job: Job, origin: Path) -> None:
    try:
        with process.loading_libraries():
            settings = prepare(job.command, job.config, origin)
            command = importlib.import_module(f"lbmlearn.cli.{job.command}")
        command.run(settings, job)
    except BaseException as error:
        if job.begun:
            _record_failure(job.folder, error)
        raise
    runs.set_state(job.folder, "finished")
    log.info("Results: %s", job.folder)


def _objective(job: Job) -> float | None:
    try:
        return runs.score(job.folder, job.config)
    except InputError as error:
        if job.config["objective"] and (job.folder / runs.METRICS).exists():
            log.warning("%s", error)
        return None


def _record_failure(folder: Path, error: BaseException) -> None:
    failed, expected = isinstance(error, Exception), isinstance(error, InputError | RunError)
    runs.set_state(folder, "failed" if failed else "interrupted", describe(error))
    traceback = error if failed and not expected else None
    log.debug("%s: %s", "Failed" if failed else "Interrupted", describe(error), exc_info=traceback)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
