"""From a module's arguments to its optimiser and scheduler."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal

import torch
from pydantic import BaseModel, Field
from torch import Tensor
from torch.optim import Optimizer

from lbmlearn.errors import InputError, validating
from lbmlearn.registry import Positive
from lbmlearn.training.optimizers.cosine import Cosine
from lbmlearn.training.optimizers.levenberg_marquardt import LevenbergMarquardt

MakeOptimizer = Callable[..., Optimizer]
MakeScheduler = Callable[[Optimizer], Any]
"""A function from the optimiser to a scheduler, or to Lightning's `lr_scheduler` entry."""

OPTIMIZERS: dict[str, MakeOptimizer] = {
    "adam": torch.optim.Adam,
    "adamw": torch.optim.AdamW,
    "sgd": torch.optim.SGD,
    "levenberg_marquardt": LevenbergMarquardt,
}

_Beta = Annotated[float, Field(ge=0, lt=1)]


class _Options(BaseModel, extra="allow"):
    """The options that the builder reads. All other keys are arguments of the optimiser."""

    schedule: Literal["constant", "cosine"] = "constant"
    clip: Positive | None = None


class _AdamOptions(BaseModel):
    lr: Positive = 1e-3
    betas: tuple[_Beta, _Beta] = (0.9, 0.999)
    eps: Positive = 1e-8


class OptimizerBuilder:
    """A choice of optimiser, checked once, from which each fit gets a new one.

    Args:
        optimizer: One of `OPTIMIZERS`, or a callable from parameters to a torch optimiser.
        scheduler: It takes the place of the option `schedule`.
        options: `schedule`, `clip` and the optimiser's own arguments.
    """

    def __init__(
        self,
        optimizer: str | MakeOptimizer,
        scheduler: MakeScheduler | None,
        options: Mapping[str, Any],
    ) -> None:
        with validating("optimizer"):
            given = _Options(**options)
        self.schedule, self.clip, self._scheduler = given.schedule, given.clip, scheduler
        self._make, self._arguments = optimizer, given.model_extra or {}
        self.is_default_adam = optimizer == "adam" and not scheduler
        """Whether it is `adam` by that name and without a scheduler, as the fused step needs."""
        if isinstance(optimizer, str):
            self._check(optimizer, {*options, *["scheduler"] * bool(scheduler)})
        self.lr: float | None = self._arguments.pop("lr", None)
        """The first learning rate, unless the optimiser has none or a callable sets it."""

    def build(
        self, weights: Iterable[Tensor], lr: float | None, total: Callable[[], float], monitor: str
    ) -> dict[str, Any]:
        """What `configure_optimizers` returns, for a fit of `total()` updates."""
        make = OPTIMIZERS[self._make] if isinstance(self._make, str) else self._make
        optimizer = make(list(weights), **self._arguments, **({} if lr is None else {"lr": lr}))
        if self._scheduler:
            entry = self._scheduler(optimizer)
            entry = entry if isinstance(entry, dict) else {"scheduler": entry}
        elif self.schedule == "cosine":
            entry = {"scheduler": Cosine(optimizer, total), "interval": "step"}
        else:
            return {"optimizer": optimizer}
        return {"optimizer": optimizer, "lr_scheduler": {"monitor": monitor} | entry}

    def _check(self, name: str, keys: set[str]) -> None:
        if name not in OPTIMIZERS:
            raise InputError(f"optimizer={name!r} is unknown; choose from {', '.join(OPTIMIZERS)}")
        parameters = inspect.signature(OPTIMIZERS[name]).parameters
        has_rate = "lr" in parameters
        if "scheduler" in keys and not has_rate:
            raise InputError(f"optimizer={name} has no learning rate for a scheduler to set")
        known = {*parameters, *(["scheduler", *_Options.model_fields] if has_rate else [])}
        if unknown := keys - known:
            raise InputError(f"optimizer.{min(unknown)}: no such option")
        if has_rate:
            self._arguments.setdefault("lr", parameters["lr"].default)
        with validating("optimizer"):
            if self.is_default_adam:
                self._arguments |= _AdamOptions(**self._arguments).model_dump()
            OPTIMIZERS[name]([torch.zeros(1)], **self._arguments)
