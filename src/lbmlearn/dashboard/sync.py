"""Find the W&B runs below a folder that the server lacks, and upload each with `wandb sync`."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path
from tempfile import TemporaryDirectory

from tqdm import tqdm

from lbmlearn.errors import InputError, RunError
from lbmlearn.training.uploads import DELETED, Ledger, marker_of

_AT_ONCE = 4
_GIVE_UP = {  # by default W&B tries for days
    f"WANDB_X_{client}_RETRY_MAX": "5" for client in ("GRAPHQL", "FILE_STREAM", "FILE_TRANSFER")
}
_ERROR = re.compile(r"^wandb: ERROR (.*)", re.MULTILINE)
_LOST_FILE = re.compile(
    r'"msg":"[^"]*?((?:failed to (?:log artifact|upload)|file does not exist)[^"{]*)'
)
_REST = ".rest.wandb"  # the copy of a log without what the server has

RowCount = Callable[[str, str, str], int]
"""A function from an entity, a project and a run's id to its rows of history on the server."""


@dataclass(frozen=True)
class StoredRun:
    """One W&B run. Each time that its job was started, it wrote another of its `logs`."""

    folder: Path
    """The folder that holds `wandb/`. The paths of the run's artifacts start here."""
    logs: Sequence[Path]

    @property
    def pending(self) -> list[Path]:
        """The logs from the first that the server lacks, since the last one sets the summary."""
        ledger = Ledger.of(self.folder)
        return list(dropwhile(lambda log: _is_uploaded(log, ledger), self.logs))


def find_runs(root: Path) -> list[StoredRun]:
    if not root.is_dir():
        raise InputError(f"{root} is not a folder")
    logs = defaultdict(list)
    for log in root.resolve().rglob("*.wandb"):
        if re.match("(offline-)?run-", log.parent.name) and not log.name.endswith(_REST):
            logs[log.parents[2], _id_of(log, Ledger.of(log.parents[2]))].append(log)
    if not logs:
        raise InputError(f"there is no offline W&B run below {root}")
    return [
        StoredRun(
            folder,
            sorted(
                found, key=lambda log: (log.parent.name.removeprefix("offline-"), _is_offline(log))
            ),
        )
        for (folder, _), found in sorted(logs.items())  # the logs' folders are named after the time
    ]


def upload_all(
    runs: Sequence[StoredRun], options: Mapping[str, str], count_rows: RowCount
) -> Iterator[tuple[StoredRun, str | None]]:
    """Upload the runs, and yield each with what went wrong once it is done. `options` are those of
    `wandb sync`."""
    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        started = {pool.submit(_upload, run, options, count_rows): run for run in runs}
        for done in as_completed(started):
            yield started[done], done.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _upload(run: StoredRun, options: Mapping[str, str], count_rows: RowCount) -> str | None:
    ledger = Ledger.of(run.folder)
    for log in run.pending:
        try:
            later = run.logs[run.logs.index(log) + 1 :]
            is_outdated = any(
                not _is_offline(x) and (x.parent / "artifacts").exists() for x in later
            )
            problem = _upload_rest(log, ledger, options, count_rows, is_outdated)
        except (OSError, ValueError, RunError) as error:
            problem = str(error)
        if problem and DELETED in problem and _id_of(log, ledger) == ledger.run_id:
            ledger.start_anew()
            _warn(f"{run.folder} was deleted on the server, and is now {ledger.run_id}")
            return _upload(run, options, count_rows)
        if problem:
            return f"{log.parent.name}: {problem}"
    return None


def _upload_rest(
    log: Path, ledger: Ledger, options: Mapping[str, str], count_rows: RowCount, is_outdated: bool
) -> str | None:
    """Send a log without the rows of its history that the server has, which it would append.

    If it `is_outdated` by an online run, its artifacts stay behind: they would become the latest.
    """
    from lbmlearn.dashboard import records  # W&B is slow to import

    name, data, run_id = log.parent.name, log.read_bytes(), _id_of(log, ledger)
    whole = [x for x in records.read(data) if not (is_outdated and x.HasField("artifact"))]
    about = next((x.run for x in whole if x.HasField("run")), None)
    # A job that ended before it logged anything would only wipe the summary.
    if about and records.has_results(whole):
        where = {"entity": about.entity, "project": about.project, **options}
        ledger.settle(rows := count_rows(where["entity"], where["project"], run_id))
        earlier = records.read(data[: _sent_bytes(log) or records.HEADER])
        sent = ledger.unfinished.get(name, records.rows_in(earlier))
        ledger.begin(name, rows, sent)
        rest = log.with_suffix(_REST)
        rest.write_bytes(records.write(data[: records.HEADER], records.without_rows(whole, sent)))
        try:
            flags = [f"--{key}={value}" for key, value in {**options, "id": run_id}.items()]
            if problem := _sync(rest, ledger.folder, ["--include-online", *flags]):
                return problem
        finally:
            rest.unlink()
            marker_of(rest).unlink(missing_ok=True)
    marker_of(log).write_text(str(len(data)))
    ledger.finish(name)
    if not any(record.HasField("exit") for record in whole):
        _warn(f"{log.parent} breaks off: its job was killed, or is still running")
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
    if done.returncode or not marker_of(log).exists():
        return done.stdout.strip().rpartition("\n")[2] or "`wandb sync` was stopped"
    return None


def _warn(message: str) -> None:
    tqdm.write(f"Warning: {message}", sys.stderr)


def _id_of(log: Path, ledger: Ledger) -> str:
    own = log.stem.removeprefix("run-")
    return ledger.run_id if own in ledger.former_ids else own


def _is_offline(log: Path) -> bool:
    return log.parent.name.startswith("offline-")


def _sent_bytes(log: Path) -> int | None:
    """How much of a log has been uploaded, or None for an offline one that never was. W&B's own
    marker is empty, and ours holds the log's size, since a running job adds to it."""
    if marker_of(log).exists():
        return int(marker_of(log).read_text() or log.stat().st_size)
    return None if _is_offline(log) else log.stat().st_size


def _is_uploaded(log: Path, ledger: Ledger) -> bool:
    return log.parent.name not in ledger.unfinished and _sent_bytes(log) == log.stat().st_size
