"""A cosine schedule that spans the whole of a fit, however long that turns out to be."""

from collections.abc import Callable
from typing import Any

import numpy as np
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler


class Cosine(LRScheduler):
    """Lowers each group's rate to zero over `total()` updates.

    The total is asked for at each step, so a run that is resumed with more epochs is stretched. A
    rate that someone else has set is taken as a point of a new curve, and is not overwritten.
    """

    def __init__(self, optimizer: Optimizer, total: Callable[[], float]) -> None:
        self._total = total
        super().__init__(optimizer)

    def get_lr(self) -> list[Any]:
        if not self.last_epoch:  # the length of the data is not known yet
            return [group["lr"] for group in self.optimizer.param_groups]
        share = float(self._shares(self.last_epoch))
        return [peak * share for peak in self._peaks(self.last_epoch - 1)]

    def next_rates(self, count: int) -> np.ndarray:
        """The first group's rates for `count` updates, all but the last of which count as made."""
        updates, peak = self.last_epoch + np.arange(count), self._peaks(self.last_epoch)[0]
        self.last_epoch += count - 1
        return peak * self._shares(updates)

    def stretch(self) -> None:
        """Set the present rates for the present total, which may be new after a resume."""
        share, peaks = float(self._shares(self.last_epoch)), self._peaks(self.last_epoch)
        for group, peak in zip(self.optimizer.param_groups, peaks, strict=True):
            group["lr"] = peak * share
        self._last_lr = [group["lr"] for group in self.optimizer.param_groups]

    def state_dict(self) -> dict[str, Any]:
        return {"last_epoch": self.last_epoch, "_last_lr": self._last_lr}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.last_epoch, self._last_lr = state_dict["last_epoch"], state_dict["_last_lr"]

    def _shares(self, updates: Any) -> Any:
        return (1 + np.cos(np.pi * (updates / self._total()))) / 2

    def _peaks(self, update: int) -> list[float]:
        """Each group's first rate, on the curve through the rate that it has at `update`."""
        groups, share = self.optimizer.param_groups, float(self._shares(update))
        for n, group in enumerate(groups):
            if self._last_lr[n : n + 1] != [group["lr"]]:
                group["initial_lr"] = group["lr"] / share if share else 0.0
        self._last_lr = [group["lr"] for group in groups]
        return [group["initial_lr"] for group in groups]
