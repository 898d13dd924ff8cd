"""Optimisers that take many updates in one of Lightning's steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import torch

from lbmlearn.data.splits import Samples
from lbmlearn.kernels.engine import Engine
from lbmlearn.operators.loss import Loss
from lbmlearn.operators.operator import Operator
from lbmlearn.registry import Registry


@dataclass(frozen=True)
class Task:
    """What is to be fitted: `epochs` passes over `size` training samples."""

    operator: Operator
    loss: Loss
    size: int
    epochs: int
    engine: Engine
    unrolled: bool = False
    """Whether the samples are windows to follow through the solver, and not pairs."""


class ChunkOptimizer(torch.optim.Optimizer):
    """Constructed as `cls(task, **options)`. All that a resumed run needs is in its state."""

    name: ClassVar[str]
    engine = "torch"
    task: Task
    chunk: int
    """How many samples `fit` wants at a time."""
    size: int
    """How many of the training samples it uses."""

    def fit(self, chunk: Any) -> float:
        """Update the weights on `chunk` and return its loss."""
        raise NotImplementedError

    def step(self, closure: Callable[[], Any], chunk: Samples) -> float:  # type: ignore[override]
        closure()  # Lightning's hooks
        return self.fit(chunk)


OPTIMIZERS: Registry[ChunkOptimizer] = Registry("optimizer", __name__)
