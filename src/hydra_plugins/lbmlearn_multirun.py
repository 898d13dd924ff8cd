"""lbmlearn's part in a multirun. Hydra takes launchers and sweepers only from this package.

Every Hydra app in the environment imports this file, so lbmlearn is imported on use.
"""

from collections.abc import Sequence
from typing import Any

from hydra._internal.core_plugins import basic_sweeper
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.plugins.launcher import Launcher
from hydra.types import TaskFunction
from omegaconf import DictConfig


class BasicSweeper(basic_sweeper.BasicSweeper):
    """Hydra's grid as one batch, so that a failed job stops no other."""

    def __init__(self, max_batch_size: int | None, params: dict[str, str] | None = None) -> None:
        super().__init__(None, params)

    def validate_batch_is_legal(self, batch: Sequence[Sequence[str]]) -> None:
        """The launcher's plan composes each job, which is too slow to do twice."""


class ResumingLauncher(Launcher):
    """Any launcher, behind lbmlearn's plan of a sweep."""

    def __init__(self, inner: DictConfig) -> None:
        """`inner` is taken from the config in `setup`, where its interpolations are whole."""

    def setup(self, *, hydra_context: Any, task_function: TaskFunction, config: DictConfig) -> None:
        from lbmlearn.cli.hydra.launching import FrozenConfigs
        from lbmlearn.cli.hydra.sweep import Sweep

        loader = hydra_context.config_loader
        loader.repository = FrozenConfigs(loader.repository)
        config.hydra.launcher = config.hydra.launcher.inner
        inner = Plugins.instance().instantiate_launcher(hydra_context, task_function, config)
        self.sweep = Sweep(config, loader, inner)

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> Sequence[JobReturn]:
        return self.sweep.launch(job_overrides, initial_job_idx)
