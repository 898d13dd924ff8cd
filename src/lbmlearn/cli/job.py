"""What happens around every command: checked settings, a folder of its own, a log, a status."""

import importlib
import logging
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lbmlearn import runs
from lbmlearn.cli import process
from lbmlearn.cli.schema import schema_of
from lbmlearn.cli.schema.common import Common
from lbmlearn.errors import InputError, RunError, describe, validating
from lbmlearn.files import write_json
from lbmlearn.runs.claim import holds_finished, locked
from lbmlearn.runs.identity import DIGESTS

log = logging.getLogger(__name__)


@dataclass
class Job:
    """One run of a command. Nothing is written to its folder before `begin`."""

    command: str
    config: dict[str, Any]
    folder: Path
    typed: frozenset[str] = frozenset()
    """The keys that the user overrode."""
    begun: bool = field(default=False, init=False)
    _held: ExitStack = field(default_factory=ExitStack, init=False)

    def execute(self, origin: Path, in_sweep: bool) -> float | None:
        """Run the command, unless it is a training that has finished. Returns its objective."""
        with self._held as held:
            held.callback(_remove_if_empty, self.folder)
            held.enter_context(process.logging_to(process.Console()))
            held.enter_context(process.exit_on_sigterm())
            if not holds_finished(self.folder, self.config):
                if in_sweep:
                    self.begin()  # so that even a job with bad settings leaves a log
                _run(self, origin)
            elif self.command == "train":
                log.info("This run has already finished: %s", self.folder)
            else:
                raise InputError(
                    f"{self.folder} holds a finished run. Choose another folder with out=..."
                )
            return _objective(self)

    def begin(self) -> Path:
        """Take the folder, once the input is known to be sound."""
        if not self.begun:
            self._held.enter_context(locked(self.folder))
            if holds_finished(self.folder, self.config):
                raise InputError(f"another run has just finished {self.folder}")
            write_json(self.folder / runs.CONFIG, self.config)
            runs.set_state(self.folder, "running")
            file = logging.FileHandler(self.folder / runs.LOG, encoding="utf-8")
            file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
            self._held.enter_context(process.logging_to(file))
            self.begun = True
        return self.folder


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
            command = importlib.import_module(f"lbmlearn.cli.commands.{job.command}")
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
        if runs.objective(job.config, {}) and (job.folder / runs.METRICS).exists():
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
