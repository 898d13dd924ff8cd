"""How far a network on fields reads, and its convolutions in plainer operations."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from lbmlearn.errors import InputError
from lbmlearn.lbm.linear.jacobian import GLOBAL_BOX

Sizes = Sequence[int] | int


@torch.no_grad()
def measure_reach(module: nn.Module, d: int, inputs: int, outputs: int) -> tuple[int, float]:
    """The cells that `module` takes off each side of a field, and how far it reads: as far as that,
    or without bound if it pads by itself.

    A NaN in one cell shows which outputs depend on it, whatever the weights are.
    """
    side = 2 * GLOBAL_BOX[d]
    x = torch.zeros(1, inputs, *[side] * d, dtype=torch.float64)
    x[0].movedim(0, -1)[(side // 2,) * d] = torch.nan
    axes = ", ".join("xyz"[:d])
    wanted = f"network must map (batch, {inputs}, {axes}) to (batch, {outputs}, {axes})"
    modes = {part: part.training for part in module.modules()}
    try:
        y = module.eval()(x.to(next(module.parameters(), x)))
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{wanted}: {error}") from None
    finally:
        for part, training in modes.items():
            part.training = training
    halo = (side - y.shape[-1]) // 2
    if y.shape != (1, outputs, *[side - 2 * halo] * d) or halo < 0:
        raise InputError(
            f"{wanted}, less a halo of one width on all sides. "
            f"It maps {tuple(x.shape)} to {tuple(y.shape)}"
        )
    distances = y.isnan().nonzero()[:, 2:] + halo - side // 2
    return halo, halo if (distances.abs() <= halo).all() else math.inf


def by_products(
    x: Tensor, weight: Tensor, bias: Tensor | None = None, stride: Sizes = 1,
    padding: Sizes | str = 0, dilation: Sizes = 1, groups: int = 1,
) -> Tensor:  # fmt: skip
    """torch's convolution in slices and matrix products, which the compiler and ONNX have."""
    kernel = weight.shape[2:]
    strides, dilations = (
        [n] * len(kernel) if isinstance(n, int) else n for n in (stride, dilation)
    )
    spans = [gap * (size - 1) for gap, size in zip(dilations, kernel, strict=True)]
    if padding == "same":
        sides = [(span // 2, span - span // 2) for span in spans]
    else:
        widths: Any = 0 if padding == "valid" else padding
        sides = [(n, n) for n in ([widths] * len(kernel) if isinstance(widths, int) else widths)]
    if any(map(any, sides)):
        x = nn.functional.pad(x, [n for side in reversed(sides) for n in side])
    windows = [
        [slice(at, at - span or None, step) for at in range(0, span + 1, gap)]
        for span, gap, step in zip(spans, dilations, strides, strict=True)
    ]
    patches = torch.stack([x[(..., *cut)] for cut in itertools.product(*windows)], -1)
    rows = patches.movedim(1, -2).flatten(-2).chunk(groups, -1)
    parts = zip(rows, weight.flatten(1).chunk(groups), strict=True)
    y = torch.cat([row @ matrix.T for row, matrix in parts], -1)
    return (y if bias is None else y + bias).movedim(-1, 1)
