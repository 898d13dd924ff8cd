"""The smooth activations and their derivatives, in place on `(blocks, units, LANES)`."""

import numpy as np

from lbmlearn.kernels.fused import simd
from lbmlearn.kernels.fused.simd import LANES, load, multiply_add, splat, store
from lbmlearn.kernels.jit import subroutine

NAMES = ("relu", "tanh", "silu", "softmax")
"""The keys of `operators.activations` for which the fused step has vector code."""
RELU, TANH, SILU, SOFTMAX = range(len(NAMES))


@subroutine(_nrt=False)
def activate(kind: int, x: np.ndarray, slopes: np.ndarray, units: int, blocks: int) -> None:
    """tanh and SiLU also leave their derivative in `slopes`."""
    if kind == SOFTMAX:
        softmax(x, units, blocks)
        return
    one = splat(1.0)
    for at in range(0, blocks * units * LANES, LANES):
        z = load(x, at)
        if kind == TANH:
            y = one - splat(2.0) / (simd.exp(z + z) + one)
            slope = one - y * y
        else:
            sigmoid = one / (one + simd.exp(splat(0.0) - z))
            y = z * sigmoid
            slope = sigmoid + y * (one - sigmoid)
        store(x, at, y)
        store(slopes, at, slope)


@subroutine(_nrt=False)
def pull_back(
    kind: int, y: np.ndarray, slopes: np.ndarray, by_y: np.ndarray, by_z: np.ndarray,
    units: int, blocks: int,
) -> None:  # fmt: skip
    """Write the gradient by an activation's input, from that by its output `y`."""
    for first in range(0, blocks * units * LANES, units * LANES):
        block = range(first, first + units * LANES, LANES)
        if kind == SOFTMAX:
            mean = splat(0.0)
            for at in block:
                mean = multiply_add(load(y, at), load(by_y, at), mean)
            for at in block:
                store(by_z, at, load(y, at) * (load(by_y, at) - mean))
        else:
            for at in block:
                store(by_z, at, load(slopes, at) * load(by_y, at))


@subroutine(_nrt=False)
def softmax(x: np.ndarray, units: int, blocks: int) -> None:
    for first in range(0, blocks * units * LANES, units * LANES):
        block, peak, total = range(first, first + units * LANES, LANES), splat(-np.inf), splat(0.0)
        for at in block:
            peak = simd.maximum(peak, load(x, at))
        for at in block:
            exponential = simd.exp(load(x, at) - peak)
            store(x, at, exponential)
            total = total + exponential
        inverse = splat(1.0) / total
        for at in block:
            store(x, at, load(x, at) * inverse)
