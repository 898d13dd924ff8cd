"""What a job does to its process: the log's handlers, threads, imports and SIGTERM."""

import gc
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from lbmlearn.errors import InputError

log = logging.getLogger("lbmlearn")


class Console(logging.Handler):
    """Writes past a progress bar."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            tqdm.write(f"Warning: {record.getMessage()}", file=sys.stderr)
        else:
            tqdm.write(record.getMessage())
            sys.stdout.flush()


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    level, propagate = log.level, log.propagate
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()
        log.setLevel(level)
        log.propagate = propagate


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Unwind as on Ctrl-C, so that the status and the W&B run record the interruption.

    A handler that is already there stays: submitit's ignores SIGTERM, and requeues on USR2.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Keep them from the garbage collector, whose scans would take a third of a short run.

    A process that already has torch is on its second job, or belongs to a caller.
    """
    if "torch" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def use_threads(threads: int | None) -> None:
    """joblib gives each worker its share of Slurm's cores in OMP_NUM_THREADS."""
    import torch

    given = os.environ.get("OMP_NUM_THREADS") or os.environ.get("SLURM_CPUS_PER_TASK", "")
    if count := threads or (given.isdigit() and int(given)):
        torch.set_num_threads(count)


def import_plugins(names: Iterable[str], origin: Path) -> None:
    """Import the plugins. Like a `_target_`, they may lie in the folder where the user stood."""
    if str(origin) not in sys.path:
        sys.path.append(str(origin))
    for name in names:
        try:
            importlib.import_module(name)
        except ImportError as error:
            raise InputError(f"plugins: cannot import {name!r} ({error})") from None
