"""What happens around every command: checked settings, a folder of its own, a log, a status."""

import functools
import hashlib
import importlib
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from lbmlearn import runs
from lbmlearn.cli.schema import schema_of
from lbmlearn.cli.schema.common import Common
from lbmlearn.errors import InputError, RunError, validating
from lbmlearn.files import write_json

log = logging.getLogger("lbmlearn")

_LOCK = ".lock"


def resolve(config: DictConfig) -> dict[str, Any]:
    """A job's config as plain data. A data file counts by its content, not only by its name."""
    keys = [key for key in config if key != "hydra"]
    if missing := OmegaConf.missing_keys(OmegaConf.masked_copy(config, keys)):  # type: ignore[arg-type]
        raise InputError(f"{min(missing)}=... is required")
    plain: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True)  # type: ignore[arg-type]
    path = Path(str(plain.get("data", {}).get("path")))
    if path.is_file():
        plain["data_digest"] = _digest(path.resolve(), path.stat().st_mtime_ns)
    return plain


@functools.cache
def _digest(path: Path, _modified: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Job:
    """A command's hold on its run folder. Nothing is written there before `begin`."""

    def __init__(self, command: str, config: dict[str, Any], folder: Path, held: ExitStack) -> None:
        self.command, self.config, self.folder, self._held = command, config, folder, held
        self.begun = False

    def refuse_other_results(self) -> None:
        """The folder must be empty, or hold this same job, unfinished unless it is training."""
        if not any(self.folder.glob("[!.]*")):
            return
        advice = "Choose another folder with out=..."
        if not (stored := runs.read_json(self.folder / runs.CONFIG)):
            raise InputError(f"{self.folder} is not empty. {advice}")
        if changes := runs.differences(runs.identity(stored), runs.identity(self.config)):
            raise InputError(f"{self.folder} holds a run of another config: {changes}. {advice}")
        if self.command != "train" and runs.state(self.folder) == "finished":
            raise InputError(f"{self.folder} holds a finished run. {advice}")

    def begin(self) -> Path:
        """Take the folder, once the input is known to be sound."""
        if not self.begun:
            try:
                self._held.enter_context(FileLock(self.folder / _LOCK, timeout=0))
            except Timeout:
                raise InputError(f"another run is writing to {self.folder}") from None
            self.refuse_other_results()
            write_json(self.folder / runs.CONFIG, self.config)
            runs.set_state(self.folder, "running")
            file = logging.FileHandler(self.folder / runs.LOG, encoding="utf-8")
            file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
            self._held.enter_context(_logging_to(file))
            self.begun = True
        return self.folder


def execute(config: DictConfig) -> None:
    """The Hydra task of every command."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    with ExitStack() as held:
        held.callback(_remove_if_empty, folder)
        held.enter_context(_logging_to(_Console()))
        held.enter_context(_exit_on_sigterm())
        job = Job(hydra.job.name, resolve(config), folder, held)
        job.refuse_other_results()
        if runs.state(folder) == "finished":
            log.info("This run has already finished: %s", folder)
            return
        if hydra.mode == RunMode.MULTIRUN:
            job.begin()  # so that even a job with bad settings leaves a log
        try:
            _run(job)
        except BaseException as error:
            if job.begun:
                _record_failure(folder, error)
            raise
        runs.set_state(folder, "finished")
        log.info("Results: %s", folder)


def _run(job: Job) -> None:
    with validating():
        settings = schema_of(job.command)(
            **{k: v for k, v in job.config.items() if k != "data_digest"}
        )
    _prepare_process(settings)
    importlib.import_module(f"lbmlearn.cli.{job.command}").run(settings, job)


def _prepare_process(settings: Common) -> None:
    import torch

    # joblib's workers get their share through OMP_NUM_THREADS, which torch reads by itself.
    if threads := settings.threads or int(os.environ.get("SLURM_CPUS_PER_TASK", 0)):
        torch.set_num_threads(threads)
    if settings.plugins and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    for name in settings.plugins:
        try:
            importlib.import_module(name)
        except ImportError as error:
            raise InputError(f"plugins: cannot import {name!r} ({error})") from None


def _record_failure(folder: Path, error: BaseException) -> None:
    failed, expected = isinstance(error, Exception), isinstance(error, InputError | RunError)
    message = str(error) if expected else repr(error)
    runs.set_state(folder, "failed" if failed else "interrupted", message)
    traceback = error if failed and not expected else None
    log.debug("%s: %s", "Failed" if failed else "Interrupted", message, exc_info=traceback)


class _Console(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            tqdm.write(f"Warning: {record.getMessage()}", file=sys.stderr)
        else:
            tqdm.write(record.getMessage())
            sys.stdout.flush()


@contextmanager
def _logging_to(handler: logging.Handler) -> Iterator[None]:
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Unwind as on Ctrl-C, so that the status and the W&B run record the interruption."""
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
