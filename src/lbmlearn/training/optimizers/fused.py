"""The fused step: many updates of torch's Adam in one compiled call, on that Adam's own state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.nn.utils import parameters_to_vector
from torch.optim import Adam, Optimizer

from lbmlearn.data.pairs import Pairs
from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.operators.loss import Loss
from lbmlearn.operators.operator import Operator
from lbmlearn.training.optimizers.cosine import Cosine
from lbmlearn.training.optimizers.flat import assign, unflatten

_READ = ("params", "lr", "initial_lr", "betas", "eps")
"""The keys of a parameter group that the kernel obeys. Any other must be off."""


class FusedStep:
    """Makes the updates that `optimizer` and `schedulers` would make of the operator's `loss`.

    Raises:
        NotCompilableError: If the kernel does not cover one of them. The message says which.
    """

    def __init__(
        self, operator: Operator, loss: Loss, optimizer: Optimizer, schedulers: Sequence[Any] = ()
    ) -> None:
        from lbmlearn.kernels.fused import step  # engine=torch never loads Numba

        self._model, self._weights = step.describe(operator, loss), list(operator.parameters())
        self._gradient = parameters_to_vector(self._weights).detach()
        self._optimizer, self._schedulers = optimizer, schedulers
        group, *others = optimizer.param_groups
        has_all = list(map(id, group["params"])) == list(map(id, self._weights))
        if type(optimizer) is not Adam or others or not has_all:
            raise NotCompilableError(
                "it covers only Adam, with the operator's weights in one group"
            )
        if options := [key for key in group if group[key] and key not in _READ]:
            raise NotCompilableError(f"it does not cover Adam's {options[0]}")
        if len({int(optimizer.state.get(x, {}).get("step", 0)) for x in self._weights}) > 1:
            raise NotCompilableError("it does not cover weights that were frozen for a while")
        if [type(scheduler) for scheduler in schedulers] not in ([], [Cosine]):
            raise NotCompilableError("it covers no scheduler but schedule=cosine")

    @torch.no_grad()
    def update(self, pairs: Pairs, batch_size: int) -> float:
        """Update the weights once for each `batch_size` of `pairs`. Returns the mean of their
        losses.

        The schedule is left one step short, which Lightning takes.
        """
        from lbmlearn.kernels.fused import step

        optimizer, schedulers = self._optimizer, self._schedulers
        (group,), count = optimizer.param_groups, -(-len(pairs) // batch_size)
        rates = (
            schedulers[0].next_rates(count) if schedulers else np.full(count, float(group["lr"]))
        )
        states = [_state(optimizer, weight) for weight in self._weights]
        moments = ([state[key] for state in states] for key in ("exp_avg", "exp_avg_sq"))
        tensors = [self._weights, *moments]
        weights, mean, variance = map(parameters_to_vector, tensors)
        loss = step.adam(
            self._model, pairs.pre.numpy(), pairs.post.numpy(), batch_size,
            *(x.numpy() for x in (weights, self._gradient, mean, variance)),
            int(states[0]["step"]), rates, *group["betas"], group["eps"],
        )  # fmt: skip
        for group_of_tensors, flat in zip(tensors, (weights, mean, variance), strict=True):
            assign(group_of_tensors, flat)
        for state in states:
            state["step"] += count
        return loss

    def leave_gradients(self) -> None:
        """Put the last update's gradients on the weights, where plain training leaves them."""
        gradients = unflatten(self._gradient.clone(), self._weights)
        for weight, gradient in zip(self._weights, gradients, strict=True):
            weight.grad = gradient


def _state(adam: Optimizer, weight: torch.Tensor) -> dict[str, Any]:
    """Adam's state of `weight`, which it would make in its first step."""
    if not (state := adam.state[weight]):
        state["step"] = torch.zeros((), dtype=torch.float64)
        state["exp_avg"], state["exp_avg_sq"] = torch.zeros_like(weight), torch.zeros_like(weight)
    return state
