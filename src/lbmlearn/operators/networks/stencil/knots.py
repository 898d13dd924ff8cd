"""Values that follow tau: linear in `log(tau - 1/2)` between some taus, the knots."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor


def log_excess(tau: Tensor | float) -> Tensor:
    """`log(tau - 1/2)`, which is the logarithm of the viscosity but for a constant."""
    excess = tau - 0.5
    return (
        excess.log()
        if isinstance(excess, Tensor)
        else torch.tensor(math.log(excess), dtype=torch.float64)
    )


def interpolate(knots: Sequence[float], rows: Tensor, tau: Tensor | float) -> Tensor:
    """The values `(..., n)` at `tau` `(..., 1)`, between `rows` `(knots, n)`. Beyond the knots it
    is constant."""
    x, values = log_excess(tau), rows[0]
    for n, (low, high) in enumerate(itertools.pairwise(math.log(knot - 0.5) for knot in knots)):
        values = values + ((x - low) / (high - low)).clamp_min(0).clamp_max(1) * (
            rows[n + 1] - rows[n]
        )
    return values
