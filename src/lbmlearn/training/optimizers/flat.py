"""Several tensors as one vector."""

from collections.abc import Iterable

import torch
from torch import Tensor


def unflatten(flat: Tensor, like: Iterable[Tensor]) -> list[Tensor]:
    """Views of `flat` with the shapes of the tensors `like`."""
    tensors = list(like)
    parts = flat.split([tensor.numel() for tensor in tensors])
    return [part.view_as(tensor) for part, tensor in zip(parts, tensors, strict=True)]


@torch.no_grad()
def assign(tensors: Iterable[Tensor], flat: Tensor) -> None:
    """Copy `flat` into `tensors`, which keep their own memory."""
    tensors = list(tensors)
    for tensor, part in zip(tensors, unflatten(flat, tensors), strict=True):
        tensor.copy_(part)
