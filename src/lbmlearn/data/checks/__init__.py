"""Are a file's pairs from a fluid's collision?

`fluid` finds the equilibrium and the force that they hold, `rows` the single pairs that are
something else, and `whole` the mistakes that touch every pair.
"""

import torch
from torch import Tensor

ROUND_OFF = 1e-13
"""What float64 arithmetic may leave of a law, over the density."""
FLOAT32 = 3e-7
"""The relative round-off that the checks allow in float32."""


def dot(a: Tensor, b: Tensor) -> Tensor:
    return torch.einsum("...i,...i->...", a, b)
