"""From a module's arguments to its `OptimizerStrategy`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from pydantic import BaseModel

from lbmlearn.errors import InputError, validating
from lbmlearn.registry import Positive
from lbmlearn.training.optimizers.automatic import Automatic, MakeOptimizer, MakeScheduler
from lbmlearn.training.optimizers.base import OPTIMIZERS, OptimizerStrategy, Schedule

_OF_TORCH = {name.lower(): getattr(torch.optim, name) for name in ("Adam", "AdamW", "SGD")}


class _Options(BaseModel, extra="allow"):
    """All other keys are arguments of the torch optimiser."""

    schedule: Schedule = "constant"
    clip: Positive | None = None


def make_strategy(
    optimizer: str | MakeOptimizer, scheduler: MakeScheduler | None, options: Mapping[str, Any]
) -> OptimizerStrategy:
    """One of lbmlearn's own strategies, unless it is given a torch optimiser or a scheduler."""
    if isinstance(optimizer, str):
        own = OPTIMIZERS.names()
        if optimizer in own and not scheduler:
            return OPTIMIZERS.build({"name": optimizer, **options})
        if optimizer in own and optimizer not in _OF_TORCH:
            raise InputError(f"optimizer={optimizer} has no learning rate for a scheduler to set")
        if optimizer not in _OF_TORCH:
            names = ", ".join(sorted({*own, *_OF_TORCH}))
            raise InputError(f"optimizer={optimizer!r} is unknown; choose from {names}")
    with validating("optimizer"):
        given = _Options(**options)
    make = _OF_TORCH[optimizer] if isinstance(optimizer, str) else optimizer
    return Automatic(
        partial(make, **given.model_extra or {}), scheduler, given.schedule, given.clip
    )
