"""Levenberg-Marquardt: the losses are sums of squares, and these networks are small."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from pydantic import validate_call
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from lbmlearn.errors import InputError
from lbmlearn.memory import require_memory
from lbmlearn.registry import Count
from lbmlearn.training.optimizers.flat import assign

_ROUND_OFF = 1e-30
_FIRST_DAMPING, _EASING, _STIFFENING = 1e-3, 5, 3
_MOST_KEPT = 1.0  # of the damping: more was needed to reach a kink, which the next Jacobian sees
_PROBE = 0.1  # the share of a step over which its curvature is measured
_LEAST_SHARE = 1e-12  # of the largest damping, for a weight that has no effect
_NUDGE = 1e-6  # of a weight, for a finite difference; relative where the weight is above 1


@dataclass(frozen=True)
class LeastSquares:
    """Minimise `|residuals(w)|^2 / count` over `w`, the `weights` as one vector."""

    weights: Sequence[Tensor]
    residuals: Callable[[Tensor], Tensor]
    """The residuals as a function of the flat weights. Not finite where those are unusable."""
    count: int = 1
    jacobian: Callable[[Tensor], Tensor] | None = None
    """The Jacobian `(residuals, weights)` as such a function. Without it, finite differences are
    taken."""
    scaled: bool = False
    """Whether each weight is damped by the size of its own column of the Jacobian, as Marquardt
    proposed, and not by that of the mean one."""
    tries: int = 12
    """How many dampings a step tries, each three times the last, before it gives up."""


class LevenbergMarquardt(torch.optim.Optimizer):
    """Damped Gauss-Newton steps on a sum of squares, which a module hands to `minimise`.

    Each step has Transtrum and Sethna's geodesic correction, which follows the curved valleys
    that products of weights make. A trial whose residuals are not finite counts as worse.

    It fits the first `pairs` training samples, `batch_size` at a time or else all at once, with
    `iterations` steps on each batch.
    """

    @validate_call
    def __init__(
        self,
        params: Iterable[Any],
        *,
        pairs: Count = 1000,
        iterations: Count = 10,
        batch_size: Count | None = None,
    ) -> None:
        super().__init__(list(params), {"damping": _FIRST_DAMPING, "lr": 1.0})  # whole steps
        self.pairs, self.iterations, self.batch_size = pairs, iterations, batch_size

    def plan_batches(self, size: int, residuals: int) -> tuple[int, int]:
        """How many of `size` samples it fits, and how many of them at once. Each sample has at
        least so many `residuals`."""
        size = min(self.pairs, size)
        chunk = min(self.batch_size or size, size)
        trained = (x for group in self.param_groups for x in group["params"] if x.requires_grad)
        _require_room(sum(map(torch.numel, trained)), chunk * residuals)
        return size, chunk

    def step(self, closure: Any = None) -> Any:
        """Run `closure`, in which the module calls `minimise`."""
        return closure and closure()

    @torch.compiler.disable
    @torch.no_grad()
    def minimise(self, problem: LeastSquares) -> float:
        """Take up to `iterations` steps, and return the loss that is left."""
        if any(group["lr"] != 1 for group in self.param_groups):
            raise InputError("optimizer=levenberg_marquardt has no learning rate to set or to find")
        flat = parameters_to_vector(problem.weights)
        residual = problem.residuals(flat)
        _require_room(len(flat), len(residual))
        for _ in range(self.iterations):
            if not _ROUND_OFF * problem.count <= residual.square().sum() < torch.inf:
                break
            if (improved := self._improve(problem, flat, residual)) is None:
                break
            flat, residual = improved
        assign(problem.weights, flat)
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
        for _ in range(problem.tries):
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
                        state["damping"] = min(damping / _EASING, _MOST_KEPT)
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
