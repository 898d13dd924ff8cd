"""The Hydra callback that names a job's folder, and puts lbmlearn between sweeper and launcher."""

import copy
import logging
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra._internal.config_repository import CachingConfigRepository
from hydra.core.utils import JobReturn, JobStatus
from hydra.experimental.callback import Callback
from hydra.plugins.config_source import ConfigResult
from hydra.plugins.launcher import Launcher
from omegaconf import DictConfig, OmegaConf, flag_override

from lbmlearn.runs.names import new_run_folder, training_sweep_folder

AUTO = "auto"
_GRID = "hydra_plugins.lbmlearn_multirun.BasicSweeper"
_LAUNCHER = "hydra_plugins.lbmlearn_multirun.ResumingLauncher"
_OPTUNA_LOG = logging.getLogger("hydra_plugins.hydra_optuna_sweeper._impl")


class Setup(Callback):
    """Names the folder, and wraps the launcher that the user chose."""

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        config.hydra.run.dir = str(run_folder(config))

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        hydra = config.hydra
        hydra.sweep.dir = str(sweep_folder(config))
        if is_grid(config):
            hydra.sweeper._target_ = _GRID
        with flag_override(hydra, "struct", False):
            hydra.launcher = {"_target_": _LAUNCHER, "_recursive_": False, "inner": hydra.launcher}
        _OPTUNA_LOG.addFilter(_is_not_the_best)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        """Name a search's best trial. Hydra would swallow an exception here, but not an exit."""
        _OPTUNA_LOG.removeFilter(_is_not_the_best)
        file = Path(config.hydra.sweep.dir, "optimization_results.yaml")
        best: Any = {} if is_grid(config) or not file.exists() else OmegaConf.load(file)
        if "best_value" not in best:
            return
        if math.isinf(best.best_value):
            file.unlink()
            print("lbmlearn: every trial diverged, so none is the best", file=sys.stderr)
            sys.exit(1)
        print(f"Best parameters: {best.best_params}\nBest value: {best.best_value}")


def _is_not_the_best(record: logging.LogRecord) -> bool:
    """Optuna would name a best trial even if all have diverged."""
    return not record.getMessage().startswith("Best ")


def run_folder(config: DictConfig) -> Path:
    return _chosen(config.hydra.run.dir, config, new_run_folder(config.hydra.job.name))


def sweep_folder(config: DictConfig) -> Path:
    hydra = config.hydra
    training = hydra.job.name == "train"
    default = training_sweep_folder(hydra.overrides.task) if training else run_folder(config)
    return _chosen(hydra.sweep.dir, config, default)


def _chosen(of_hydra: object, config: DictConfig, default: Path) -> Path:
    """Hydra's own setting comes first, then `out`."""
    chosen = config.out if of_hydra == AUTO else of_hydra
    return (default if chosen is None else Path(str(chosen))).absolute()


def is_grid(config: DictConfig) -> bool:
    """Whether the sweeper is Hydra's own, which reads no objective."""
    return config.hydra.sweeper._target_.endswith(".BasicSweeper")


class FrozenConfigs(CachingConfigRepository):
    """Reads each config file once, so that an edit cannot change a running sweep.

    It travels to the workers with all that the planning of their jobs has read.
    """

    def load_config(self, config_path: str) -> ConfigResult | None:
        return copy.deepcopy(super().load_config(config_path))

    def config_exists(self, config_path: str) -> bool:
        return super().load_config(config_path) is not None

    def __deepcopy__(self, _: Any) -> "FrozenConfigs":
        return self  # Hydra copies its repository for each job


def launch_all(launcher: Launcher, batch: Sequence[Sequence[str]], first: int) -> list[JobReturn]:
    """Launch a batch, and return a result for each job, whatever becomes of the others."""
    try:
        with _awaiting_each_job():
            return list(launcher.launch(batch, first))
    except Exception as error:  # a worker was killed, or the scheduler refused the jobs
        print(f"The launcher stopped: {error}", file=sys.stderr)
        return [JobReturn() for _ in batch]


def failure(error: Exception, overrides: Sequence[str] = ()) -> JobReturn:
    return JobReturn(overrides, status=JobStatus.FAILED, _return_value=error)


@contextmanager
def _awaiting_each_job() -> Iterator[None]:
    """Hydra's submitit launcher stops waiting at the first job that dies, and has no hook."""
    import submitit
    from submitit.core.utils import UncompletedJobError

    results = submitit.Job.results

    def results_or_failure(job: submitit.Job[JobReturn]) -> list[JobReturn]:
        try:
            return results(job)
        except UncompletedJobError:
            return [failure(ChildProcessError(f"job {job.job_id} died; see {job.paths.stderr}"))]

    submitit.Job.results = results_or_failure  # type: ignore[method-assign,assignment]
    try:
        yield
    finally:
        submitit.Job.results = results  # type: ignore[method-assign]
