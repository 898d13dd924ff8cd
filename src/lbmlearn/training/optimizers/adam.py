"""Adam, in torch or compiled. Both make the same updates and keep the same state."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor
from torch.nn.utils import parameters_to_vector
from torch.optim.adam import adam

from lbmlearn.data.pairs import Pairs
from lbmlearn.data.splits import Samples
from lbmlearn.kernels.engine import choose, make_differentiable
from lbmlearn.kernels.tracing import NotCompilableError
from lbmlearn.registry import Count, Positive
from lbmlearn.training.optimizers import OPTIMIZERS, ChunkOptimizer, Task

Beta = Annotated[float, Field(ge=0, lt=1)]
Update = Callable[[Any, np.ndarray], float]

_SAMPLES_PER_CHUNK = 50_000
_WORK_PER_CHUNK = 2e9  # in weights times samples: under a second, so a Ctrl-C is seen soon


@OPTIMIZERS.register("adam")
class Adam(ChunkOptimizer):
    """One update for each minibatch. `cosine` lowers the rate to zero over the whole run.

    `clip` bounds the norm of a gradient, which a long unroll can make huge.
    """

    def __init__(
        self,
        task: Task,
        *,
        lr: Positive = 1e-3,
        batch_size: Count = 32,
        schedule: Literal["constant", "cosine"] = "constant",
        betas: tuple[Beta, Beta] = (0.9, 0.999),
        eps: Positive = 1e-8,
        clip: Positive | None = None,
    ) -> None:
        self.weights: list[Tensor] = list(task.operator.parameters())
        super().__init__(self.weights, {})
        self.task, self.size, self.batch_size = task, task.size, batch_size
        self.lr, self.schedule, self.betas, self.eps, self.clip = lr, schedule, betas, eps, clip
        work = task.operator.symmetry.order * sum(weight.numel() for weight in self.weights)
        samples = 1 if task.unrolled else min(_SAMPLES_PER_CHUNK, int(_WORK_PER_CHUNK / work))
        self.chunk = batch_size * max(1, samples // batch_size)
        for weight in self.weights:
            self.state[weight] = {
                "step": torch.zeros((), dtype=torch.float64),
                "mean": torch.zeros_like(weight),
                "variance": torch.zeros_like(weight),
            }
        self._update: Update = self._update_in_torch
        if task.unrolled:  # there the collision is what is compiled, and not the update
            operator, device = task.operator, self.weights[0].device
            twin = make_differentiable(operator, operator.lattice.q, device, task.engine)
            self.engine = "torch" if twin is operator else "compiled"
        else:
            self._update = choose(task.engine, "training", self._compile, lambda: self._update)

    def fit(self, chunk: Samples) -> float:
        per_epoch, updates = (-(-n // self.batch_size) for n in (self.size, len(chunk)))
        rates = np.full(updates, self.lr)
        if self.schedule == "cosine":
            progress = (self._done + np.arange(updates)) / (per_epoch * self.task.epochs)
            rates *= (1 + np.cos(np.pi * progress)) / 2
        return self._update(chunk, rates)

    @property
    def _done(self) -> int:
        return int(self._states("step")[0])

    def _states(self, key: str) -> list[Tensor]:
        return [self.state[weight][key] for weight in self.weights]

    def _update_in_torch(self, chunk: Samples, rates: np.ndarray) -> float:
        mean, variance, steps = map(self._states, ("mean", "variance", "step"))
        losses = []
        batches: Sequence[Samples] = chunk.split(self.batch_size)
        for batch, rate in zip(batches, rates.tolist(), strict=True):
            loss = batch.loss(self.task.operator, self.task.loss)
            gradients = list(torch.autograd.grad(loss, self.weights, materialize_grads=True))
            if self.clip:
                excess = (parameters_to_vector(gradients).norm() / self.clip).clamp_min(1)
                gradients = [gradient / excess for gradient in gradients]
            with torch.no_grad():
                adam(
                    self.weights, gradients, mean, variance, [], steps, foreach=True,
                    lr=rate, beta1=self.betas[0], beta2=self.betas[1], eps=self.eps,
                    amsgrad=False, weight_decay=0.0, maximize=False,
                )  # fmt: skip
            losses.append(loss.detach())
        return torch.stack(losses).mean().item()

    def _compile(self) -> Update:
        from lbmlearn.kernels import training  # engine=torch never loads Numba

        if self.clip:
            raise NotCompilableError("it does not cover optimizer.clip")
        model = training.describe(self.task.operator, self.task.loss)
        self.engine = "compiled"

        @torch.no_grad()
        def update(chunk: Pairs, rates: np.ndarray) -> float:
            groups = (self.weights, self._states("mean"), self._states("variance"))
            flat = [parameters_to_vector(group) for group in groups]
            loss = training.adam(
                model, chunk.pre.numpy(), chunk.post.numpy(), self.batch_size,
                *(vector.numpy() for vector in flat), self._done, rates, *self.betas, self.eps,
            )  # fmt: skip
            for group, vector in zip(groups, flat, strict=True):
                for tensor, part in zip(
                    group, vector.split([t.numel() for t in group]), strict=True
                ):
                    tensor.copy_(part.view_as(tensor))
            for step in self._states("step"):
                step += len(rates)
            return loss

        return update
