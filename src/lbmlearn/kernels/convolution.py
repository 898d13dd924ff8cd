"""Unpadded float64 convolutions on the CPU, several times faster than torch's.

torch has no vector code for them, and copies the input once for each tap. Here the grid is flat, so
a tap is an offset, in any dimension. The cells that wrap around the end of a row are cut off later.
"""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from lbmlearn.kernels.codegen.lanes import TILE_ROWS
from lbmlearn.kernels.fused import simd
from lbmlearn.kernels.fused.simd import LANES, load, registers, splat, store
from lbmlearn.kernels.jit import kernel


class CompiledConvolutions(TorchFunctionMode):
    """A mode in which each convolution layer that this module covers runs on its kernels."""

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in (torch.conv2d, torch.conv3d) and len(args) == 7 and _is_covered(*args):
            return _Convolve.apply(*args[:3])
        if function is torch.conv2d and len(args) == 7 and _is_thin(*args):
            x, weight, bias, stride, padding = args[:5]
            return torch.ops.aten.thnn_conv2d(x, weight, weight.shape[2:], bias, stride, padding)
        return function(*args, **kwargs or {})


def _is_covered(
    x: Tensor, weight: Tensor, bias: Any, stride: Any, padding: Any, dilation: Any, groups: int
) -> bool:
    if type(x) is not Tensor or not x.is_cpu or not x.dtype == weight.dtype == torch.float64:
        return False
    is_plain = groups == 1 and {*stride, *dilation} == {1} and set(padding) == {0}
    fits = x.ndim == weight.ndim and x.shape[1] == weight.shape[1]
    sides = [side - taps + 1 for side, taps in zip(x.shape[2:], weight.shape[2:], strict=False)]
    return is_plain and fits and min(sides) > 0 and math.prod(sides) >= LANES


def _is_thin(
    x: Tensor, weight: Tensor, bias: Any, stride: Any, padding: Any, dilation: Any, groups: int
) -> bool:
    """Whether a layer has few inputs and many outputs: a matrix product then beats oneDNN."""
    is_plain = type(x) is Tensor and x.is_cpu and groups == 1 and {*dilation} == {1}
    return is_plain and not isinstance(padding, str) and len(weight) >= 16 * weight.shape[1]


class _Convolve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        x = x.contiguous()
        ctx.save_for_backward(x, weight)
        offsets, valid = _taps(x.shape[2:], weight.shape[2:])
        y = x.new_empty(len(x), len(weight), *x.shape[2:])
        start = weight.new_zeros(len(weight)) if bias is None else bias
        _correlate(_flat(x), _flat(weight), start.detach().numpy(), offsets, _flat(y), offsets[-1])
        return y[valid].contiguous()

    @staticmethod
    def backward(ctx: Any, by_y: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        x, weight = ctx.saved_tensors
        offsets, valid = _taps(x.shape[2:], weight.shape[2:])
        lead = int(offsets[-1])  # zeros before each channel, which the reversed taps read
        padded = x.new_zeros(len(x), len(weight), lead + x[0, 0].numel())
        padded[..., lead:].unflatten(-1, x.shape[2:])[valid] = by_y
        by_x, by_weight = torch.empty_like(x), weight.new_zeros(weight.shape)
        swapped, zeros = _flat(weight.transpose(0, 1)), np.zeros(x.shape[1])
        _correlate(padded.numpy(), swapped, zeros, lead - offsets, _flat(by_x), 0)
        _add_products(padded.numpy(), _flat(x), offsets, _flat(by_weight))
        return by_x, by_weight, padded.sum((0, 2)) if ctx.needs_input_grad[2] else None


def _flat(values: Tensor) -> np.ndarray:
    return values.detach().contiguous().flatten(2).numpy()


@functools.cache
def _taps(sides: tuple[int, ...], kernel: tuple[int, ...]) -> tuple[np.ndarray, Any]:
    """Each tap's offset in the flat grid, and the index of the cells that all taps reach."""
    offsets: Any = np.ravel_multi_index(np.indices(kernel).reshape(len(kernel), -1), sides)
    return offsets, (..., *(slice(n - k + 1) for n, k in zip(sides, kernel, strict=True)))


@kernel()
def _correlate(
    x: np.ndarray, weight: np.ndarray, bias: np.ndarray, offsets: np.ndarray,
    y: np.ndarray, unreached: int,
) -> None:  # fmt: skip
    """`y[n, o, p] = bias[o] + sum of weight[o, i, t] x[n, i, p + offsets[t]]`, for all `p` but
    the last `unreached`. A tile that overhangs repeats the last channel or the last cells."""
    outputs, inputs, taps = weight.shape
    cells = y.shape[2] - unreached
    for n in range(len(x)):
        source, target = x[n].ravel(), y[n].ravel()
        for first in range(0, cells, LANES):
            p = min(first, cells - LANES)
            for top in range(0, outputs, TILE_ROWS):
                sums = registers(splat(0.0), TILE_ROWS)
                for i in range(inputs):
                    for t in range(taps):
                        pack = load(source, i * x.shape[2] + p + offsets[t])
                        for row in range(TILE_ROWS):
                            channel = np.uint64(min(top + row, outputs - 1))
                            factor = splat(weight[channel, np.uint64(i), np.uint64(t)])
                            sums[row] = simd.multiply_add(factor, pack, sums[row])
                for row in range(TILE_ROWS):
                    o = min(top + row, outputs - 1)
                    store(target, o * y.shape[2] + p, sums[row] + splat(bias[o]))


@kernel()
def _add_products(
    by_y: np.ndarray, x: np.ndarray, offsets: np.ndarray, by_weight: np.ndarray
) -> None:
    """`by_weight[o, i, t] += sum of by_y[n, o, lead + p] x[n, i, p + offsets[t]]`, where `lead` is
    the last offset."""
    outputs, inputs, taps = by_weight.shape
    lead, cells = offsets[-1], x.shape[2] - offsets[-1]
    whole = cells - cells % LANES
    for n in range(len(x)):
        ours, theirs = by_y[n].ravel(), x[n].ravel()
        for top in range(0, outputs, TILE_ROWS):
            for i in range(inputs):
                for t in range(taps):
                    sums = registers(simd.no_sum(), TILE_ROWS)
                    for p in range(0, whole, LANES):
                        pack = load(theirs, i * x.shape[2] + p + offsets[t])
                        for row in range(TILE_ROWS):
                            at = min(top + row, outputs - 1) * by_y.shape[2] + lead + p
                            sums[row] = simd.dot_add(sums[row], load(ours, at), pack)
                    for row in range(min(TILE_ROWS, outputs - top)):
                        total = simd.lane_sum(sums[row])
                        for p in range(whole, cells):
                            total += by_y[n, top + row, lead + p] * x[n, i, p + offsets[t]]
                        by_weight[top + row, i, t] += total
