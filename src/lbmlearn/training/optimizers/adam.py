"""Adam over many minibatches at once, in torch or compiled: the same updates and state."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor
from torch.nn.utils import parameters_to_vector
from torch.optim.adam import adam

from lbmlearn.errors import InputError
from lbmlearn.registry import Count, Positive
from lbmlearn.training.optimizers import OPTIMIZERS, Batching, ManualOptimizer, Method, assign

if TYPE_CHECKING:
    from lbmlearn.training.modules import CollisionModule

Beta = Annotated[float, Field(ge=0, lt=1)]
Schedule = Literal["constant", "cosine"]


def cosine(progress: Any) -> Any:
    """The share of the first rate that is left, from 1 at `progress` 0 to 0 at 1."""
    return (1 + np.cos(np.pi * progress)) / 2


class FusedAdam(ManualOptimizer):
    """It cuts its samples into minibatches, and makes one update for each, at its own rate."""

    def __init__(
        self, weights: Iterable[Tensor], batch_size: int, betas: tuple[float, float], eps: float
    ) -> None:
        self.weights = list(weights)
        super().__init__(self.weights, {})
        self.batch_size, self.betas, self.eps = batch_size, betas, eps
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
        self, loss: Callable[[Any], Tensor], samples: Any, rates: np.ndarray, clip: float | None
    ) -> float:
        """By autograd. Returns the mean of the minibatches' losses."""
        mean, variance, steps = map(self._states, ("mean", "variance", "step"))
        losses = []
        for batch, rate in zip(samples.split(self.batch_size), rates.tolist(), strict=True):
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
    def descend_compiled(self, model: Any, pairs: Any, rates: np.ndarray) -> float:
        """The same, in one call of the kernel that `model` describes."""
        from lbmlearn.kernels.fused import step as training  # engine=torch never loads Numba

        groups = (self.weights, self._states("mean"), self._states("variance"))
        flat = [parameters_to_vector(group) for group in groups]
        loss = training.adam(
            model, pairs.pre.numpy(), pairs.post.numpy(), self.batch_size,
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
class Adam(Method):
    """`cosine` lowers the rate to zero over the whole run.

    `clip` bounds the norm of a gradient, which a long unroll can make huge.
    """

    optimizer: FusedAdam

    def __init__(
        self,
        *,
        lr: Positive = 1e-3,
        batch_size: Count = 32,
        schedule: Schedule = "constant",
        betas: tuple[Beta, Beta] = (0.9, 0.999),
        eps: Positive = 1e-8,
        clip: Positive | None = None,
    ) -> None:
        self.lr, self.batch_size, self.schedule = lr, batch_size, schedule
        self.betas, self.eps, self.clip = betas, eps, clip

    def prepare(self, module: CollisionModule, size: int) -> Batching:
        self.optimizer = FusedAdam(module.parameters(), self.batch_size, self.betas, self.eps)
        self.size, self.model = size, module.fused_model()
        if self.clip and self.model:
            if module.engine == "compiled":
                raise InputError("engine=compiled does not cover optimizer.clip. Use engine=auto")
            self.model = None
        self.description = f"adam, {'compiled' if self.model else module.loss_engine()} engine"
        return Batching(size, self.batch_size * max(1, module.samples_per_step // self.batch_size))

    def update(self, module: CollisionModule, batch: Any) -> float:
        per_epoch, updates = (-(-n // self.batch_size) for n in (self.size, len(batch)))
        rates = np.full(updates, self.lr)
        if self.schedule == "cosine":
            total = per_epoch * (module.trainer.max_epochs or 1)
            rates *= cosine((self.optimizer.updates + np.arange(updates)) / total)
        if self.model:
            return self.optimizer.descend_compiled(self.model, batch, rates)
        return self.optimizer.descend(module.loss, batch, rates, self.clip)
