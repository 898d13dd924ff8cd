"""Learning from single collisions."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.func import functional_call, jacrev, vmap

from lbmlearn.data.module import PairDataModule
from lbmlearn.data.pairs import Pairs
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import choose
from lbmlearn.operators.loss import relative_error
from lbmlearn.training.modules import MODULES, CollisionModule
from lbmlearn.training.optimizers import LeastSquares, unflatten

_MOST_PAIRS_PER_STEP = 50_000
_WORK_PER_STEP = 2e9  # in weights times pairs: under a second, so a Ctrl-C is seen soon
_JACOBIAN_ROWS = 2048


@MODULES.register(Pairs.kind)
class PairModule(CollisionModule):
    """The loss is the paper's: the MSRE, and the penalties of `conservation=soft`."""

    data = PairDataModule
    validation_metric = f"validation/{Pairs.metric}"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.operator.reach:
            raise InputError(
                f"network={self.operator.network.name} reads neighbouring cells, which pairs do "
                "not hold. It learns from trajectories, as in experiment=stencil"
            )
        work = self.operator.symmetry.order * sum(weight.numel() for weight in self.parameters())
        self.samples_per_step = min(_MOST_PAIRS_PER_STEP, int(_WORK_PER_STEP / work))

    def loss(self, batch: Pairs) -> Tensor:
        return self.criterion(self.operator(batch.pre, batch.tau), batch.post)

    def fused_model(self) -> Any:
        def describe() -> Any:
            from lbmlearn.kernels.fused import step as training  # engine=torch never loads Numba

            return training.describe(self.operator, self.criterion)

        return choose(self.engine, "training", describe, lambda: None)

    def least_squares(self, batch: Pairs) -> LeastSquares:
        """The relative errors of the populations, with their exact Jacobian."""
        weights = dict(self.operator.named_parameters())

        def predict(flat: Tensor, pre: Tensor, tau: Tensor | None) -> Tensor:
            named = dict(zip(weights, unflatten(flat, weights.values()), strict=True))
            return functional_call(self.operator, named, (pre, tau))

        def residuals(flat: Tensor) -> Tensor:
            return relative_error(predict(flat, batch.pre, batch.tau), batch.post).flatten()

        def jacobian(flat: Tensor) -> Tensor:
            per_pair = vmap(jacrev(predict), (None, 0, None if batch.tau is None else 0))
            blocks = batch.split(math.ceil(_JACOBIAN_ROWS / batch.pre.shape[1]))
            rows = [per_pair(flat, b.pre, b.tau) / b.post[..., None] for b in blocks]
            return torch.cat(rows).flatten(0, 1)

        return LeastSquares(residuals, len(batch), jacobian)
