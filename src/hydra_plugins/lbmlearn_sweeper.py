"""Hydra's basic sweeper with lbmlearn's launch loop. Hydra takes sweepers only from here.

Every Hydra app in the environment imports this file, so lbmlearn is imported on use.
"""

from collections.abc import Sequence
from typing import Any

from hydra._internal.core_plugins import basic_sweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig


class ResumingSweeper(basic_sweeper.BasicSweeper):
    def setup(self, *, config: DictConfig, **rest: Any) -> None:
        from lbmlearn.cli.sweep import name_sweep

        name_sweep(config)
        super().setup(config=config, **rest)

    def sweep(self, arguments: Sequence[str]) -> None:
        from lbmlearn.cli.sweep import run_sweep

        assert self.config and self.hydra_context and self.launcher  # noqa: PT018
        loader = self.hydra_context.config_loader
        overrides = OverridesParser.create(loader).parse_overrides(
            [*self._parse_config(), *arguments]
        )
        (batch,) = self.split_arguments(overrides, max_batch_size=None)
        run_sweep(self.config, loader, self.launcher, batch)
