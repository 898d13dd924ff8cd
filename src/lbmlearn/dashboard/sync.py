"""Find the offline W&B runs below a folder, and upload each with `wandb sync`."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from lbmlearn.errors import InputError

_AT_ONCE = 4
_GIVE_UP = {  # by default W&B tries for days
    f"WANDB_X_{client}_RETRY_MAX": "5" for client in ("GRAPHQL", "FILE_STREAM", "FILE_TRANSFER")
}
_ERROR = re.compile(r"^wandb: ERROR (.*)", re.MULTILINE)
_LOST_FILE = re.compile(
    r'"msg":"[^"]*?((?:failed to (?:log artifact|upload)|file does not exist)[^"{]*)'
)
_BROKEN_OFF = re.compile(r"EOF$|incomplete record")


@dataclass(frozen=True)
class OfflineRun:
    """One W&B run. Each time that its job was started, it wrote another of its `logs`."""

    folder: Path
    """The one that holds `wandb/`. The paths of the run's artifacts start here."""
    logs: Sequence[Path]

    @property
    def pending(self) -> list[Path]:
        return [log for log in self.logs if not _is_uploaded(log)]


def find_runs(root: Path) -> list[OfflineRun]:
    if not root.is_dir():
        raise InputError(f"{root} is not a folder")
    logs = defaultdict(list)
    for log in sorted(root.resolve().rglob("*.wandb")):  # their folders are named after the time
        if log.parent.name.startswith("offline-run-"):
            logs[log.parent.parent.parent, log.name].append(log)
    if not logs:
        raise InputError(f"there is no offline W&B run below {root}")
    return [OfflineRun(folder, found) for (folder, _), found in logs.items()]


def upload_all(
    runs: Sequence[OfflineRun], options: Sequence[str] = ()
) -> Iterator[tuple[OfflineRun, str | None]]:
    """Each run once it is done, with what went wrong. `options` are those of `wandb sync`."""
    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        started = {pool.submit(_upload, run, options): run for run in runs}
        for done in as_completed(started):
            yield started[done], done.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _upload(run: OfflineRun, options: Sequence[str]) -> str | None:
    """The logs go in order, since the last one sets the summary."""
    for log in run.pending:
        try:
            _marker(log).unlink(missing_ok=True)
            size, problem = log.stat().st_size, _sync(log, run.folder, options)
            # A job that was killed leaves a log that breaks off. The next one goes on from there.
            if problem and not (_BROKEN_OFF.search(problem) and log != run.logs[-1]):
                _marker(log).unlink(missing_ok=True)  # W&B sets it after some failures too
                return f"{log.parent.name}: {problem}"
            _marker(log).write_text(str(size))
        except OSError as error:
            return str(error)
    return None


def _sync(log: Path, folder: Path, options: Sequence[str]) -> str | None:
    """Run `wandb sync`, and return its first error, if any.

    It exits with 0 after some failures, and names a lost file only in its debug log.
    """
    with TemporaryDirectory() as scratch:
        environment = _GIVE_UP | dict(os.environ) | {"WANDB_SILENT": "false", "WANDB_DIR": scratch}
        environment.pop("WANDB_SERVICE", None)
        done = subprocess.run(
            # -P keeps the folder `wandb/` from being taken for the package.
            [sys.executable, "-P", "-m", "wandb", "sync", *options, str(log)],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
        debug = "".join(f.read_text("utf-8", "replace") for f in Path(scratch).rglob("*sync*.log"))
    if complaint := _ERROR.search(done.stdout) or _LOST_FILE.search(debug):
        return complaint[1].strip()
    if done.returncode or not _marker(log).exists():
        return done.stdout.strip().rpartition("\n")[2] or "`wandb sync` was stopped"
    return None


def _marker(log: Path) -> Path:
    return log.with_suffix(".wandb.synced")


def _is_uploaded(log: Path) -> bool:
    """W&B's own marker is empty. Ours holds the log's size, since a running job adds to it."""
    marker = _marker(log)
    return marker.exists() and marker.read_text() in ("", str(log.stat().st_size))
