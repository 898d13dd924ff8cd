"""Levenberg-Marquardt: the MSRE is a sum of squares, and these networks are small."""

import math

import torch
from torch import Tensor
from torch.func import functional_call, jacrev, vmap
from torch.nn.utils import parameters_to_vector

from lbmlearn.data.pairs import Pairs
from lbmlearn.errors import InputError
from lbmlearn.memory import require_memory
from lbmlearn.operators.loss import relative_error
from lbmlearn.registry import Count
from lbmlearn.training.optimizers import OPTIMIZERS, ChunkOptimizer, Task

_ROUND_OFF = 1e-30
_TRIES = 12
_JACOBIAN_ROWS = 2048
_PROBE = 0.1  # the share of a step over which its curvature is measured


@OPTIMIZERS.register("levenberg_marquardt")
class LevenbergMarquardt(ChunkOptimizer):
    """An epoch is `iterations` damped Gauss-Newton steps on the first `pairs` training pairs.

    Each step has Transtrum and Sethna's geodesic correction, which follows the curved valleys
    that products of weights make.
    """

    def __init__(self, task: Task, *, pairs: Count = 1000, iterations: Count = 10) -> None:
        if task.loss.soft:
            raise InputError(
                f"optimizer={self.name} needs a sum of squares, which conservation=soft is not"
            )
        if task.unrolled:
            raise InputError(f"optimizer={self.name} fits pairs. For data=fine_grid, use adam")
        self.weights = dict(task.operator.named_parameters())
        super().__init__(self.weights.values(), {"damping": 1e-3})
        self.task, self.iterations = task, iterations
        self.size = self.chunk = min(pairs, task.size)
        count = sum(weight.numel() for weight in self.weights.values())
        rows = self.size * task.operator.lattice.q
        require_memory(
            count * (2 * rows + 4 * count), f"optimizer={self.name} with {count} weights"
        )

    @torch.no_grad()
    def fit(self, chunk: Pairs) -> float:
        flat = parameters_to_vector(self.weights.values())
        residual = self._residual(flat, chunk)
        for _ in range(self.iterations):
            if residual.square().sum() < _ROUND_OFF * len(chunk):
                break
            if (improved := self._improve(flat, residual, chunk)) is None:
                break
            flat, residual = improved
        for name, value in self._unflatten(flat).items():
            self.weights[name].copy_(value)
        return residual.square().sum().item() / len(chunk)

    def _improve(
        self, flat: Tensor, residual: Tensor, pairs: Pairs
    ) -> tuple[Tensor, Tensor] | None:
        """Better weights and their residual, or None if no damping finds any."""
        state, jacobian = self.param_groups[0], self._jacobian(flat, pairs)
        normal = jacobian.T @ jacobian
        unit = normal.diagonal().mean() * torch.eye(len(flat), dtype=flat.dtype, device=flat.device)
        damping = state["damping"]
        for _ in range(_TRIES):
            factor, failed = torch.linalg.cholesky_ex(normal + damping * unit)
            if not failed:
                step = -torch.cholesky_solve((residual @ jacobian)[:, None], factor)[:, 0]
                probed = self._residual(flat + _PROBE * step, pairs)
                bend = 2 / _PROBE * ((probed - residual) / _PROBE - jacobian @ step)
                correction = -torch.cholesky_solve((bend @ jacobian)[:, None], factor)[:, 0]
                # Near round-off the measured bend is noise, and the plain step is the better one.
                for trial in (flat + step + correction / 2, flat + step):
                    following = self._residual(trial, pairs)
                    if following.square().sum() < residual.square().sum():
                        state["damping"] = damping / 5
                        return trial, following
            damping *= 3
        return None

    def _unflatten(self, flat: Tensor) -> dict[str, Tensor]:
        parts = flat.split([weight.numel() for weight in self.weights.values()])
        return {
            name: part.view_as(w)
            for (name, w), part in zip(self.weights.items(), parts, strict=True)
        }

    def _predict(self, flat: Tensor, pre: Tensor, tau: Tensor | None) -> Tensor:
        return functional_call(self.task.operator, self._unflatten(flat), (pre, tau))

    def _residual(self, flat: Tensor, pairs: Pairs) -> Tensor:
        return relative_error(self._predict(flat, pairs.pre, pairs.tau), pairs.post).flatten()

    def _jacobian(self, flat: Tensor, pairs: Pairs) -> Tensor:
        per_pair = vmap(jacrev(self._predict), (None, 0, None if pairs.tau is None else 0))
        blocks = pairs.split(math.ceil(_JACOBIAN_ROWS / pairs.pre.shape[1]))
        rows = [per_pair(flat, block.pre, block.tau) / block.post[..., None] for block in blocks]
        return torch.cat(rows).flatten(0, 1)
