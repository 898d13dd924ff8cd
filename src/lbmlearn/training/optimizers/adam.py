"""Adam over many minibatches at once, in torch or compiled: the same updates and state."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
import torch
from pydantic import Field
from torch import Tensor
from torch.nn.utils import parameters_to_vector
from torch.optim.adam import adam

from lbmlearn.errors import InputError
from lbmlearn.registry import Positive
from lbmlearn.training.optimizers.automatic import Automatic
from lbmlearn.training.optimizers.base import (
    OPTIMIZERS,
    ManualOptimizer,
    OptimizerStrategy,
    Schedule,
    assign,
    cosine,
)

if TYPE_CHECKING:
    from lbmlearn.training.modules.base import CollisionModule

Beta = Annotated[float, Field(ge=0, lt=1)]


class FusedAdam(ManualOptimizer):
    """Adam that cuts its samples into minibatches, and makes one update for each.

    The `lr` of its group only reports the rate of the next update.
    """

    def __init__(
        self, weights: Iterable[Tensor], lr: float, betas: tuple[float, float], eps: float
    ) -> None:
        self.weights = list(weights)
        super().__init__(self.weights, {"lr": lr})
        self.betas, self.eps = betas, eps
        for weight in self.weights:
            self.state[weight] = {
                "step": torch.zeros((), dtype=torch.float64),
                "mean": torch.zeros_like(weight),
                "variance": torch.zeros_like(weight),
            }

    @property
    def updates(self) -> int:
        """How many it has made."""
        return int(self._states("step")[0])

    def descend(
        self,
        loss: Callable[[Any], Tensor],
        batches: list[Any],
        rates: np.ndarray,
        clip: float | None,
    ) -> float:
        """By autograd. Returns the mean of the minibatches' losses."""
        mean, variance, steps = map(self._states, ("mean", "variance", "step"))
        losses = []
        for batch, rate in zip(batches, rates.tolist(), strict=True):
            value = loss(batch)
            gradients = list(torch.autograd.grad(value, self.weights, materialize_grads=True))
            if clip:
                excess = (parameters_to_vector(gradients).norm() / clip).clamp_min(1)
                gradients = [gradient / excess for gradient in gradients]
            with torch.no_grad():
                adam(
                    self.weights, gradients, mean, variance, [], steps, foreach=True,
                    lr=rate, beta1=self.betas[0], beta2=self.betas[1], eps=self.eps,
                    amsgrad=False, weight_decay=0.0, maximize=False,
                )  # fmt: skip
            losses.append(value.detach())
        return torch.stack(losses).mean().item()

    @torch.no_grad()
    def descend_compiled(self, model: Any, pairs: Any, batch_size: int, rates: np.ndarray) -> float:
        """The same, in one call of the kernel that `model` describes."""
        from lbmlearn.kernels.fused import step as fused  # engine=torch never loads Numba

        groups = (self.weights, self._states("mean"), self._states("variance"))
        flat = [parameters_to_vector(group) for group in groups]
        loss = fused.adam(
            model, pairs.pre.numpy(), pairs.post.numpy(), batch_size,
            *(vector.numpy() for vector in flat), self.updates, rates, *self.betas, self.eps,
        )  # fmt: skip
        for group, vector in zip(groups, flat, strict=True):
            assign(group, vector)
        for step in self._states("step"):
            step += len(rates)
        return loss

    def _states(self, key: str) -> list[Tensor]:
        return [self.state[weight][key] for weight in self.weights]


@OPTIMIZERS.register("adam")
class Adam(OptimizerStrategy):
    """Adam on the fused training step where one exists, and otherwise by autograd.

    `cosine` lowers the rate to zero over the whole run. `clip` bounds the norm of a gradient,
    which a long unroll can make huge.
    """

    optimizer: FusedAdam

    def __init__(
        self,
        *,
        lr: Positive = 1e-3,
        schedule: Schedule = "constant",
        betas: tuple[Beta, Beta] = (0.9, 0.999),
        eps: Positive = 1e-8,
        clip: Positive | None = None,
    ) -> None:
        self.lr, self.schedule, self.betas, self.eps, self.clip = lr, schedule, betas, eps, clip
        self._plan: _Plan | None = None

    def as_automatic(self, setting: str) -> Automatic:
        make = partial(torch.optim.Adam, lr=self.lr, betas=self.betas, eps=self.eps)
        return Automatic(make, None, self.schedule, self.clip)

    def prepare(self, module: CollisionModule) -> str:
        self.model = module.fused_model()
        if self.clip and self.model:
            if module.engine == "compiled":
                raise InputError("engine=compiled does not cover optimizer.clip. Use engine=auto")
            self.model = None
        engine = "compiled" if self.model else module.loss_engine()
        return f"adam, {engine} engine, on the manual fast path"

    def configure(self, module: CollisionModule) -> FusedAdam:
        self.optimizer = FusedAdam(module.weights().values(), self.lr, self.betas, self.eps)
        self._plan = None
        return self.optimizer

    def plan_batches(self, module: CollisionModule, size: int, batch_size: int) -> tuple[int, int]:
        per_step = max(1, module.samples_per_step // batch_size)
        self._plan = _Plan(batch_size, -(-size // batch_size), per_step)
        return size, batch_size * per_step

    def update(self, module: CollisionModule, batch: Any) -> float:
        batch_size = self._plan.batch_size if self._plan else len(batch)
        rates = self._rates(module, -(-len(batch) // batch_size) + 1)
        rates, self.optimizer.param_groups[0]["lr"] = rates[:-1], float(rates[-1])
        if self.model:
            return self.optimizer.descend_compiled(self.model, batch, batch_size, rates)
        return self.optimizer.descend(module.loss, batch.split(batch_size), rates, self.clip)

    def _rates(self, module: CollisionModule, count: int) -> np.ndarray:
        """Those of the next `count` updates."""
        if self.schedule == "constant":
            return np.full(count, self.lr)
        trainer, updates = module.trainer, self.optimizer.updates + np.arange(count)
        plan = self._plan or _Plan(0, trainer.num_training_batches, 1)
        return self.lr * cosine(trainer, updates, plan.updates_per_epoch, plan.updates_per_step)


class _Plan(NamedTuple):
    """How a DataModule's batches are cut. Those of any other loader make one update each."""

    batch_size: int
    updates_per_epoch: float
    updates_per_step: int
