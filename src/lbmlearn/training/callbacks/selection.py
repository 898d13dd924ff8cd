"""Callbacks that choose which weights a training ends on."""

import logging
import math
from typing import Any, Literal

from torch.nn.utils import parameters_to_vector

from lbmlearn.lightning import pl
from lbmlearn.training.metrics import logged, monitored
from lbmlearn.training.optimizers.flat import assign

log = logging.getLogger(__name__)


class StopEarly(pl.callbacks.EarlyStopping):
    """Lightning's `EarlyStopping`, which without a `monitor` watches the validation error."""

    def setup(self, trainer: pl.Trainer, module: Any, stage: str) -> None:
        self.monitor = self.monitor or module.validation_metric
        super().setup(trainer, module, stage)


class KeepBest(pl.Callback):
    """A callback that ends a fit on the weights and buffers of its best validation.

    Checkpoints keep the last weights, from which a longer run goes on.

    Args:
        monitor: A logged metric. By default the module's validation error.
        mode: Whether its best value is the `min` or the `max`.
    """

    def __init__(self, monitor: str | None = None, mode: Literal["min", "max"] = "min") -> None:
        self.monitor, self._sign = monitor, {"min": 1, "max": -1}[mode]
        self.best: dict[str, Any] = {"value": self._sign * math.inf}

    @property
    def metrics(self) -> dict[str, float]:
        """All that was logged for the best weights, and their `kept_epoch`."""
        return (
            self.best["metrics"] | {"kept_epoch": self.best["epoch"]}
            if "epoch" in self.best
            else {}
        )

    def setup(self, trainer: pl.Trainer, module: Any, stage: str) -> None:
        self.monitor = self.monitor or module.validation_metric
        if stage == "fit":  # a checkpoint is restored after this
            self.best = {"value": self._sign * math.inf}

    def on_validation_end(self, trainer: pl.Trainer, module: Any) -> None:
        if trainer.sanity_checking or trainer.state.fn != "fit":
            return
        value = monitored(trainer, str(self.monitor), "keep=best")
        if self._sign * value < self._sign * self.best["value"]:
            self.best = {
                "value": value,
                "epoch": trainer.current_epoch + 1,
                "weights": parameters_to_vector(module.parameters()).detach().cpu(),
                "buffers": {name: x.cpu().clone() for name, x in module.named_buffers()},
                "metrics": logged(trainer),
            }

    def on_fit_end(self, trainer: pl.Trainer, module: Any) -> None:
        if "weights" not in self.best:
            log.warning("keep=best saw no finite %s, so the last weights are kept", self.monitor)
            return
        epoch, value = self.best["epoch"], self.best["value"]
        log.info("Keeping the weights of epoch %d, where %s was %.3g", epoch, self.monitor, value)
        assign(module.parameters(), self.best["weights"])
        for name, buffer in self.best.get("buffers", {}).items():
            module.get_buffer(name).copy_(buffer)

    def state_dict(self) -> dict[str, Any]:
        return {str(self.monitor): self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict.get(str(self.monitor), self.best)
