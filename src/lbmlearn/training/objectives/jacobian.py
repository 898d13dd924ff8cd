"""The parts of an objective as a problem for Levenberg-Marquardt."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lbmlearn.operators.operator import Operator
from lbmlearn.training.objectives.base import Part
from lbmlearn.training.optimizers.flat import assign
from lbmlearn.training.optimizers.levenberg_marquardt import LeastSquares, finite_differences

_TRIES = 24  # a penalty that is zero has no slope, so only a very short step may stay clear of it


def least_squares(
    parts: Sequence[Part], operator: Operator, weights: Sequence[Tensor], count: int
) -> LeastSquares:
    """The sum of the squares of `parts`, over `count`, as a function of the `weights`."""

    def residuals(part: Part, flat: Tensor) -> Tensor:
        assign(weights, flat)
        return part.residuals().to(flat)

    def by_autograd(part: Part, flat: Tensor) -> Tensor:
        with torch.enable_grad():
            values = residuals(part, flat)
            rows = torch.eye(len(values)).to(values)
            columns = torch.autograd.grad(
                values, weights, rows, allow_unused=True, is_grads_batched=True
            )
        blanks = (rows.new_zeros(len(rows), weight.numel()) for weight in weights)
        filled = zip(columns, blanks, strict=True)
        return torch.cat([blank if x is None else x.view_as(blank) for x, blank in filled], 1)

    def by_differences(part: Part, flat: Tensor, tau: float) -> Tensor:
        """The Jacobian by finite differences. Where weights are interpolated in tau, a run sees
        only their blend. So one nudge of all that blend together serves for each of them."""
        knot_weights = operator.network.knot_weights(tau).to(flat)
        sizes = [weight.numel() // len(knot_weights) for weight in weights]
        blends = torch.arange(sum(sizes), device=flat.device).split(sizes)
        blend = torch.cat([numbers.repeat(len(knot_weights)) for numbers in blends])
        share = torch.cat([knot_weights.repeat_interleave(size) for size in sizes])
        columns = finite_differences(
            lambda change: residuals(part, flat + change[blend]), flat.new_zeros(sum(sizes))
        )
        return columns[:, blend] * share

    def jacobian(part: Part, flat: Tensor) -> Tensor:
        return by_differences(part, flat, part.tau) if part.tau else by_autograd(part, flat)

    return LeastSquares(
        weights,
        lambda flat: torch.cat([flat[:0], *(residuals(part, flat) for part in parts)]),
        count,
        lambda flat: torch.cat([jacobian(part, flat) for part in parts]),
        scaled=True,
        tries=_TRIES,
    )
