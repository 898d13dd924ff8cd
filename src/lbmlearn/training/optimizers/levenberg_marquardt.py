"""Levenberg-Marquardt: the losses are sums of squares, and these networks are small."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from lbmlearn.errors import InputError
from lbmlearn.memory import require_memory
from lbmlearn.registry import Count
from lbmlearn.training.optimizers.base import (
    OPTIMIZERS,
    LeastSquares,
    ManualOptimizer,
    OptimizerStrategy,
    assign,
)

if TYPE_CHECKING:
    from lbmlearn.training.modules.base import CollisionModule

_ROUND_OFF = 1e-30
_TRIES = 12
_FIRST_DAMPING, _EASING, _STIFFENING = 1e-3, 5, 3
_PROBE = 0.1  # the share of a step over which its curvature is measured
_LEAST_SHARE = 1e-12  # of the largest damping, for a weight that has no effect
_NUDGE = 1e-6  # of a weight, for a finite difference; relative where the weight is above 1


class DampedGaussNewton(ManualOptimizer):
    """Damped Gauss-Newton steps on a sum of squares.

    Each step has Transtrum and Sethna's geodesic correction, which follows the curved valleys
    that products of weights make. A trial whose residuals are not finite counts as worse.
    """

    def __init__(self, weights: Iterable[Tensor]) -> None:
        self.weights = list(weights)
        super().__init__(self.weights, {"damping": _FIRST_DAMPING, "lr": 1.0})  # whole steps

    @torch.no_grad()
    def minimise(self, problem: LeastSquares, iterations: int) -> float:
        """Take up to `iterations` steps, and return the loss that is left."""
        flat = parameters_to_vector(self.weights)
        residual = problem.residuals(flat)
        _require_room(len(flat), len(residual))
        for _ in range(iterations):
            if not _ROUND_OFF * problem.count <= residual.square().sum() < torch.inf:
                break
            if (improved := self._improve(problem, flat, residual)) is None:
                break
            flat, residual = improved
        assign(self.weights, flat)
        return residual.square().sum().item() / problem.count

    def _improve(
        self, problem: LeastSquares, flat: Tensor, residual: Tensor
    ) -> tuple[Tensor, Tensor] | None:
        """Better weights and their residual, or None if no damping finds any."""
        jacobian = (
            problem.jacobian(flat)
            if problem.jacobian
            else finite_differences(problem.residuals, flat)
        )
        normal = jacobian.T @ jacobian
        sizes = normal.diagonal()
        if problem.scaled:
            unit = sizes.clamp_min(_LEAST_SHARE * sizes.max()).diag()
        else:
            unit = sizes.mean().expand_as(sizes).diag()
        state = self.param_groups[0]
        damping = state["damping"]
        for _ in range(_TRIES):
            factor, failed = torch.linalg.cholesky_ex(normal + damping * unit)
            if not failed:
                step = -torch.cholesky_solve((residual @ jacobian)[:, None], factor)[:, 0]
                probed = problem.residuals(flat + _PROBE * step)
                bend = 2 / _PROBE * ((probed - residual) / _PROBE - jacobian @ step)
                correction = -torch.cholesky_solve((bend @ jacobian)[:, None], factor)[:, 0]
                # Near round-off the measured bend is noise, and the plain step is the better one.
                trials = (flat + step + correction / 2, flat + step)
                for trial in trials if correction.isfinite().all() else ():
                    after = problem.residuals(trial)
                    if after.square().sum() < residual.square().sum():
                        state["damping"] = damping / _EASING
                        return trial, after
            damping *= _STIFFENING
        return None


def finite_differences(residuals: Callable[[Tensor], Tensor], flat: Tensor) -> Tensor:
    """The Jacobian at `flat`. A weight whose nudge is unusable gets a column of zeros, and so
    does every weight of a penalty that is not in force."""
    residual = residuals(flat)
    columns = residual.new_zeros(len(flat), len(residual))
    if not residual.any():
        return columns.T
    nudges = _NUDGE * flat.abs().clamp_min(1)
    for column, nudge, shift in zip(columns, nudges, nudges.diag(), strict=True):
        if (change := residuals(flat + shift) - residual).isfinite().all():
            column.copy_(change / nudge)
    return columns.T


def _require_room(weights: int, residuals: int) -> None:
    what = f"optimizer=levenberg_marquardt with {weights} weights"
    require_memory(weights * (2 * residuals + 4 * weights), what)


@OPTIMIZERS.register("levenberg_marquardt")
class LevenbergMarquardt(OptimizerStrategy):
    """Levenberg-Marquardt, on the first `pairs` training samples.

    It takes them `batch_size` at a time, or else all at once, for `iterations` steps.
    """

    optimizer: DampedGaussNewton

    def __init__(
        self, *, pairs: Count = 1000, iterations: Count = 10, batch_size: Count | None = None
    ) -> None:
        self.pairs, self.iterations, self.batch_size = pairs, iterations, batch_size

    def prepare(self, module: CollisionModule) -> str:
        if module.criterion.soft:
            raise InputError(
                f"optimizer={self.name} needs a sum of squares, which conservation=soft is not"
            )
        count = sum(weight.numel() for weight in module.weights().values())
        _require_room(count, module.operator.lattice.q)  # no sample has fewer residuals
        return f"{self.name}, on the manual fast path"

    def configure(self, module: CollisionModule) -> DampedGaussNewton:
        self.optimizer = DampedGaussNewton(module.weights().values())
        return self.optimizer

    def plan_batches(self, module: CollisionModule, size: int, batch_size: int) -> tuple[int, int]:
        size = min(self.pairs, size)
        chunk, count = (
            min(self.batch_size or size, size),
            sum(map(torch.numel, self.optimizer.weights)),
        )
        _require_room(count, chunk * module.operator.lattice.q)
        return size, chunk

    def update(self, module: CollisionModule, batch: Any) -> float:
        return self.optimizer.minimise(module.least_squares(batch), self.iterations)
