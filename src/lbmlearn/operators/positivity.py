"""Positivity (P4) that costs none of the other laws."""

from torch import Tensor

FLOOR = 1e-3
"""The least share of its pre-collision value that a population keeps."""


def keep_positive(pre: Tensor, post: Tensor) -> Tensor:
    """Go as far from positive `pre` towards `post` as leaves each population `FLOOR * pre`.

    The result is `post` itself wherever that is safe. Elsewhere it is a mixture of two states
    with the same mass and momentum, by a factor that no scaling, rotation or reflection changes.
    """
    loss = (pre - post) / ((1 - FLOOR) * pre.clamp_min(1e-300))
    share = 1 / loss.amax(-1, keepdim=True).clamp_min(1.0)
    return share * post + (1 - share) * pre
