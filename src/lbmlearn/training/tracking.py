"""Weights & Biases runs that end with the right exit code, offline unless asked otherwise."""

import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import wandb

from lbmlearn import runs
from lbmlearn.errors import InputError
from lbmlearn.files import plain_data
from lbmlearn.lightning import pl
from lbmlearn.operators.operator import Operator
from lbmlearn.runs.names import group_name, run_name
from lbmlearn.training.charts import EpochLogger, summary_of
from lbmlearn.training.environment import environment_defaults
from lbmlearn.training.uploads import DELETED, Ledger

log = logging.getLogger(__name__)

_PATIENCE = 120  # seconds for the last uploads of an online run


@contextmanager
def wandb_run(
    folder: Path, config: Mapping[str, Any], *, job_type: str, mode: Any, name: str, **options: Any
) -> Iterator[wandb.Run]:
    """A run stored under `folder`. A resumed job continues the run that it began.

    What is left open comes from W&B's environment variables. Under `wandb agent` it is online.
    """
    agent = "WANDB_SWEEP_ID" in os.environ
    mode = mode or os.environ.get("WANDB_MODE") or ("online" if agent else "offline")
    options = {key: value for key, value in options.items() if value}
    if agent:  # it has chosen where the run goes, and its id
        options = {key: options[key] for key in options.keys() - {"project", "entity"}}
    settings = {
        "silent": mode != "online",
        "console": "off",
        "x_disable_stats": True,
        "x_save_requirements": False,
        "finish_timeout": 0
        if mode == "offline"
        else os.environ.get("WANDB_FINISH_TIMEOUT", _PATIENCE),
        "finish_timeout_raises": True,
    }
    ledger = Ledger.of(folder)
    start = partial(
        wandb.init,
        dir=folder,
        mode=mode,
        name=os.environ.get("WANDB_NAME") or name,
        job_type=os.environ.get("WANDB_JOB_TYPE") or job_type,
        config=dict(config),
        reinit="create_new" if wandb.run else None,  # the caller's own run goes on
        settings=settings,
        **options,
    )
    with _service(reporting=mode == "online"):
        try:
            run = start() if agent or mode == "disabled" else _continued(start, ledger)
        except (wandb.Error, ValueError) as error:
            raise InputError(f"logger.mode={mode}: W&B could not start a run: {error}") from None
        try:
            yield run
        except BaseException:
            _finish(run, ledger, exit_code=1)
            raise
        _finish(run, ledger, exit_code=0)


@contextmanager
def tracked_training(
    trainer: pl.Trainer,
    operator: Operator,
    folder: Path,
    config: Mapping[str, Any],
    logger: Mapping[str, Any],
) -> Iterator[None]:
    """Give `trainer` a W&B run, if the settings `logger` ask for one.

    It ends with the operator, and with the folder's `metrics.json` as its summary.
    """
    if logger["name"] != "wandb":
        yield
        return
    options = {**logger, "name": run_name(config), "group": logger["group"] or group_name(config)}
    config = {**config, "architecture": runs.architecture_name(config)}
    with wandb_run(folder, config, job_type="train", **options) as run:
        trainer.loggers = [*trainer.loggers, EpochLogger(run, trainer)]
        yield
        logged = {} if run.offline or run.disabled else dict(run.summary)
        ending = {key: value for key, value in logged.items() if isinstance(value, int | float)}
        ending |= summary_of(runs.read_json(folder / runs.METRICS))
        _conclude(run, ending, operator, folder)
        name = Path(run.dir).parent.name
    if name in Ledger.of(folder).unfinished:  # an online log holds no artifact for `sync` to send
        with wandb_run(folder, config, job_type="train", **options | {"mode": "offline"}) as run:
            _conclude(run, ending, operator, folder)


def _conclude(run: wandb.Run, summary: Mapping[str, Any], operator: Operator, folder: Path) -> None:
    run.summary.update({key: x for key, x in summary.items() if not key.startswith("_")})
    log_files(run, "model", [folder / runs.OPERATOR], **operator.card.model_dump())


def log_images(run: wandb.Run, paths: Mapping[str, Path]) -> None:
    run.log({key: wandb.Image(str(path)) for key, path in paths.items()})


def log_files(run: wandb.Run, kind: str, paths: Iterable[Path], **metadata: Any) -> None:
    """Log the files as an artifact of the type `kind`."""
    if run.disabled:
        return
    artifact = wandb.Artifact(f"{kind}-{run.id}", type=kind, metadata=metadata)
    for path in paths:
        artifact.add_file(str(path), policy="immutable", skip_cache=True)
    _log_artifact(run, artifact)


def log_tables(run: wandb.Run, tables: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    """Lists of rows as W&B's tables, by key."""
    if run.disabled:
        return
    artifact = wandb.Artifact(f"tables-{run.id}", type="tables")
    made = {key: _table(plain_data(rows)) for key, rows in tables.items() if rows}
    for key, table in made.items():
        artifact.add(table, key)
        table.bind_to_run(run, key, "summary")  # or W&B makes an artifact outside the run folder
    staged = [Path(str(entry.local_path)) for entry in artifact.manifest.entries.values()]
    _log_artifact(run, artifact)
    for path in staged:
        path.chmod(0o600)  # Windows removes no read-only file
        path.unlink()
    run.log(made)


def _table(rows: Sequence[Mapping[str, Any]]) -> wandb.Table:
    """A W&B table, in which a column that mixes numbers with anything else becomes text."""
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: [row.get(key) for row in rows] for key in keys}
    for key, cells in columns.items():
        if not all(cell is None or type(cell) in (int, float) for cell in cells):
            columns[key] = [cell if cell is None else str(cell) for cell in cells]
    return wandb.Table(list(columns), list(map(list, zip(*columns.values(), strict=True))))


def _log_artifact(run: wandb.Run, artifact: wandb.Artifact) -> None:
    """Log an artifact from copies in the run folder, which a longer run will not overwrite.

    Offline their paths are relative to that folder, so it can be moved and synced from within.
    """
    for name, entry in artifact.manifest.entries.items():
        copy = Path(run.dir).with_name("artifacts") / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(str(entry.local_path), copy)
        entry.local_path = (
            os.path.relpath(copy, run.settings.root_dir) if run.offline else str(copy)
        )
    run.log_artifact(artifact)


def _continued(start: Callable[..., wandb.Run], ledger: Ledger) -> wandb.Run:
    """The folder's run, or a new one if that was deleted on the server."""
    try:
        run = start(id=ledger.run_id, resume="allow")
    except wandb.Error as error:
        if DELETED not in str(error):
            raise
        ledger.start_anew()
        log.warning(
            "the W&B run was deleted on the server, so it goes on as %s. `lbmlearn sync %s` "
            "uploads its earlier epochs", ledger.run_id, ledger.folder,
        )  # fmt: skip
        run = start(id=ledger.run_id, resume="allow")
    if not run.offline:
        ledger.settle(run.starting_step)
    return run


def _finish(run: wandb.Run, ledger: Ledger, exit_code: int) -> None:
    """A server that does not answer holds up no finished job."""
    name, rows = Path(run.dir).parent.name, run.starting_step
    try:
        run.finish(exit_code=exit_code)
    except TimeoutError:
        ledger.begin(name, rows)
        log.warning(
            "W&B's server has not taken all of the run. `lbmlearn sync %s` sends the rest",
            ledger.folder,
        )


@contextmanager
def _service(reporting: bool) -> Iterator[None]:
    """W&B's helper process reads the environment once, so one that a run starts ends with it."""
    with ExitStack() as held:
        if not reporting:
            held.enter_context(environment_defaults(WANDB_ERROR_REPORTING="false"))
        if "WANDB_SERVICE" not in os.environ and wandb.run is None:
            held.callback(wandb.teardown)
        yield
