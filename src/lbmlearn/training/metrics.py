"""Logging and reading metrics in float64."""

from collections.abc import Mapping
from typing import Any

import torch

from lbmlearn.errors import InputError
from lbmlearn.lightning import pl


@torch.compiler.disable  # `torch.compile(module)` cannot trace `self.log`
def log_scalars(
    module: pl.LightningModule, scalars: Mapping[str, float], batch_size: int = 1, **options: Any
) -> None:
    """`self.log` rounds a float to float32, in which a good MSRE is zero, but keeps a tensor."""
    values = torch.tensor(list(scalars.values()), dtype=torch.float64, device=module.device)
    module.log_dict(dict(zip(scalars, values, strict=True)), batch_size=batch_size, **options)


def logged(trainer: pl.Trainer) -> dict[str, float]:
    """The last value of all that the module or a callback has logged."""
    return {name: float(value) for name, value in trainer.callback_metrics.items()}


def monitored(trainer: pl.Trainer, name: str, watcher: str) -> float:
    """The metric `name`, which the setting `watcher` asks for."""
    if name not in (metrics := logged(trainer)):
        raise InputError(
            f"{watcher} watches {name}, which the first validation did not log. It logged "
            f"{', '.join(metrics)}. The metrics of a benchmark need rollouts.every=1"
        )
    return metrics[name]
