"""The LightningModule."""

import math
import time
from collections.abc import Mapping
from typing import Any

from pytorch_lightning import LightningModule

from lbmlearn.data.splits import Samples
from lbmlearn.errors import RunError
from lbmlearn.operators.operator import Operator
from lbmlearn.training.checkpoints import STATE_KEY
from lbmlearn.training.optimizers import ChunkOptimizer


class CollisionModule(LightningModule):
    """Fits any operator with any optimiser. A step hands the optimiser one chunk of data.

    `identity` goes into each checkpoint, so that no other run can resume from it.
    """

    def __init__(
        self, operator: Operator, optimizer: ChunkOptimizer, identity: dict[str, Any]
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.operator, self.optimizer, self.identity = operator, optimizer, identity
        self.latest: dict[str, float] = {}
        self.seconds = 0.0
        """The time spent in the optimiser."""

    def configure_optimizers(self) -> ChunkOptimizer:
        return self.optimizer

    def training_step(self, chunk: Samples) -> None:
        started = time.perf_counter()
        loss = self.optimizers().step(chunk=chunk)  # type: ignore[union-attr]
        self.seconds += time.perf_counter() - started
        self._record_finite("train/loss", loss)

    def validation_step(self, samples: Samples) -> None:
        self.record({f"validation/{samples.metric}": samples.error(self.operator)})

    def test_step(self, samples: Samples) -> None:
        self._record_finite(f"test/{samples.metric}", samples.error(self.operator))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[STATE_KEY] = {"identity": self.identity, "seconds": self.seconds}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.seconds = checkpoint[STATE_KEY]["seconds"]

    def record(self, scalars: Mapping[str, float]) -> None:
        """Log in float64. `self.log` rounds to float32, in which a good MSRE can be zero."""
        self.latest.update(scalars)
        for logger in self.loggers:
            logger.log_metrics({**scalars, "epoch": self.current_epoch}, self.global_step)

    def _record_finite(self, name: str, value: float) -> None:
        if not math.isfinite(value):
            raise RunError(
                f"{name} became {value} in epoch {self.current_epoch + 1}. "
                "A lower optimizer.lr usually cures this"
            )
        self.record({name: value})
