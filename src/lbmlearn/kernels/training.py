"""Forward, backward and Adam for many minibatches of an MLP operator in one compiled call.

All that surrounds the network is linear, but for the density scaling and the head's activation.
The kernel gets it as four matrices, read off the torch layers, so it has no case for any
symmetry or conservation option. Arrays are `(features, images * samples)`; BLAS multiplies them.
"""

import functools
import importlib
import math
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
import torch
from threadpoolctl import ThreadpoolController

from lbmlearn.kernels import simd
from lbmlearn.kernels.simd import LANES, kernel
from lbmlearn.kernels.tracing import NotCompilableError
from lbmlearn.operators.loss import Loss
from lbmlearn.operators.networks.mlp import MLP
from lbmlearn.operators.operator import Operator

# The moments of a dead unit decay for ever. As denormals they would slow every step.
_NEGLIGIBLE = 1e-200


class Model(NamedTuple):
    """An operator and its loss, for populations `phi` of shape `(q, samples)`.

    `y = mlp(spread @ phi)`, `s = activation(gain * y + skip @ phi + offset)` and the result
    is `keep @ phi + mix @ s`.
    """

    sizes: np.ndarray
    spread: np.ndarray
    skip: np.ndarray
    keep: np.ndarray
    mix: np.ndarray
    gain: np.ndarray
    offset: np.ndarray
    scaling: bool
    softmax: bool
    relu: bool
    velocities: np.ndarray
    mass_weight: float
    velocity_weight: float
    normalised: bool


def describe(operator: Operator, loss: Loss) -> Model:
    """Read the linear maps off the operator's layers, by handing them the identity."""
    design = operator.card.architecture
    if type(operator.network) is not MLP:
        raise NotCompilableError(f"only network=mlp has one, not network={operator.network.name}")
    if design.positive or operator.card.tau_range is not None:
        raise NotCompilableError("it covers neither model.positive nor a range of tau")
    if not operator.head.gain.is_cpu:
        raise NotCompilableError("it runs on the CPU only")

    q = operator.lattice.q
    images = operator.symmetry.images(torch.eye(q, dtype=torch.float64))
    guesses = torch.eye(images[0].numel(), dtype=torch.float64).unflatten(1, (q, -1)).mT

    def matrix(columns: torch.Tensor) -> np.ndarray:
        rows = columns.mT.flatten(1) if columns.ndim == 3 else columns
        return np.ascontiguousarray(rows.T.numpy())

    return Model(
        sizes=np.array(operator.network.sizes),
        spread=matrix(operator.whitening(images)),
        skip=matrix(images @ operator.head.skip),
        keep=matrix(operator.symmetry.average(operator.conservation(images, 0 * images))),
        mix=matrix(operator.symmetry.average(operator.conservation(0 * guesses, guesses))),
        gain=operator.head.gain.numpy(),
        offset=operator.head.offset.numpy(),
        scaling=design.scaling,
        softmax=design.head == "softmax",
        relu=design.head == "relu",
        velocities=operator.lattice.c.numpy(),
        mass_weight=float(loss.mass_weight),
        velocity_weight=float(loss.velocity_weight),
        normalised=loss.normalised,
    )


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads only slow these small products, and would make the rounding depend on them."""
    return _blas().limit(limits=1)


@functools.cache
def _blas() -> ThreadpoolController:
    importlib.import_module("scipy.linalg.cython_blas")  # the library that Numba calls
    return ThreadpoolController().select(user_api="blas")


@kernel()
def adam(
    model: Model, pre: np.ndarray, post: np.ndarray, batch_size: int,
    weights: np.ndarray, mean: np.ndarray, variance: np.ndarray, step: int,
    rates: np.ndarray, beta1: float, beta2: float, eps: float,
) -> float:  # fmt: skip
    """One update of the flat `weights` for each minibatch. Returns the mean of their losses."""
    gradient = np.empty_like(weights)
    work = workspace(model, batch_size)
    total = 0.0
    for n, rate in enumerate(rates):
        batch = slice(n * batch_size, (n + 1) * batch_size)
        total += backpropagate(model, pre[batch], post[batch], weights, gradient, work)
        step_size = rate / (1 - beta1 ** float(step + n + 1))
        unbias = 1 / math.sqrt(1 - beta2 ** float(step + n + 1))
        for i in range(len(weights)):
            m = mean[i] + (1 - beta1) * (gradient[i] - mean[i])
            v = beta2 * variance[i] + (1 - beta2) * gradient[i] * gradient[i]
            mean[i] = 0.0 if abs(m) < _NEGLIGIBLE else m
            variance[i] = 0.0 if v < _NEGLIGIBLE else v
            weights[i] -= step_size * m / (math.sqrt(v) * unbias + eps)
    return total / len(rates)


@kernel()
def workspace(model: Model, samples: int) -> np.ndarray:
    """A row for each layer's activations, and three to spare."""
    columns = samples * len(model.spread) // len(model.gain)
    return np.zeros((len(model.sizes) + 3, (model.sizes.max() * columns // LANES + 1) * LANES))


@kernel()
def backpropagate(
    model: Model, pre: np.ndarray, post: np.ndarray,
    weights: np.ndarray, gradient: np.ndarray, work: np.ndarray,
) -> float:  # fmt: skip
    """The loss of one minibatch `(samples, q)`. Its gradient goes into `gradient`."""
    (samples, q), sizes = pre.shape, model.sizes
    layers, stacked = len(sizes) - 1, len(model.spread)
    columns = samples * stacked // q
    scale, phi = np.ones(samples), np.empty((q, samples))
    for n in range(samples):
        if model.scaling:
            scale[n] = pre[n].sum()
        inverse = 1 / scale[n]
        for i in range(q):
            phi[i, n] = pre[n, i] * inverse

    np.dot(model.spread, phi, _view(work[0], stacked, samples))
    at = 0
    for layer in range(layers):
        inputs, outputs = sizes[layer], sizes[layer + 1]
        x, y = work[layer], work[layer + 1]
        matrix = _view(weights[at:], outputs, inputs)
        np.dot(matrix, _view(x, inputs, columns), _view(y, outputs, columns))
        if layer < layers - 1:
            _relu(y, outputs * columns)
        at += matrix.size
    s, delta, spare = work[-3], work[-2], work[-1]
    np.dot(model.skip, phi, _view(s, stacked, samples))
    _head(model, _view(work[layers], q, columns), s)

    error = model.keep @ phi + model.mix @ _view(s, stacked, samples)
    loss = _loss(model, error, scale, post)

    np.dot(model.mix.T, error, _view(delta, stacked, samples))
    _head_backward(model, _view(s, q, columns), _view(delta, q, columns))
    for layer in range(layers - 1, -1, -1):
        inputs, outputs = sizes[layer], sizes[layer + 1]
        at -= inputs * outputs
        x, dy = work[layer], _view(delta, outputs, columns)
        np.dot(dy, _view(x, inputs, columns).T, _view(gradient[at:], outputs, inputs))
        if layer > 0:
            np.dot(_view(weights[at:], outputs, inputs).T, dy, _view(spare, inputs, columns))
            for i in range(0, inputs * columns, LANES):
                simd.store(spare, i, simd.where_positive(simd.load(x, i), simd.load(spare, i)))
            delta, spare = spare, delta
    return loss


@kernel(inline="always")
def _view(flat: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return flat[: rows * columns].reshape(rows, columns)


@kernel()
def _relu(flat: np.ndarray, size: int) -> None:
    for i in range(0, size, LANES):
        simd.store(flat, i, simd.maximum(simd.load(flat, i), simd.splat(0.0)))


@kernel()
def _head(model: Model, y: np.ndarray, flat: np.ndarray) -> None:
    """Turn `flat` from the skip term into the head's output."""
    q, columns = y.shape
    s = _view(flat, q, columns)
    for i in range(q):
        gain, offset = model.gain[i], model.offset[i]
        for n in range(columns):
            s[i, n] = gain * y[i, n] + (s[i, n] + offset)
    if model.relu:
        _relu(flat, s.size)
    if model.softmax:
        peak, total = s[0].copy(), np.zeros(columns)
        for i in range(1, q):
            for n in range(columns):
                peak[n] = s[i, n] if s[i, n] > peak[n] else peak[n]
        for i in range(q):
            for n in range(columns):
                s[i, n] -= peak[n]
        for i in range(0, s.size, LANES):
            simd.store(flat, i, simd.exp(simd.load(flat, i)))
        for i in range(q):
            for n in range(columns):
                total[n] += s[i, n]
        for i in range(q):
            for n in range(columns):
                s[i, n] /= total[n]


@kernel()
def _head_backward(model: Model, s: np.ndarray, delta: np.ndarray) -> None:
    """Turn `delta` from the gradient by the head's output `s` into that by the network's."""
    q, columns = s.shape
    mean = np.zeros(columns)
    if model.softmax:
        for i in range(q):
            for n in range(columns):
                mean[n] += s[i, n] * delta[i, n]
    for i in range(q):
        gain = model.gain[i]
        for n in range(columns):
            slope = s[i, n] if model.softmax else 0.0 if model.relu and s[i, n] <= 0 else 1.0
            delta[i, n] = gain * slope * (delta[i, n] - mean[n])


@kernel()
def _loss(model: Model, result: np.ndarray, scale: np.ndarray, post: np.ndarray) -> float:
    """The mean loss of `scale * result`. Leaves the gradient by `result` in its place."""
    q, samples = result.shape
    loss = 0.0
    predicted, slope = np.empty(q), np.empty(q)
    for n in range(samples):
        for i in range(q):
            predicted[i] = scale[n] * result[i, n]
            inverse = 1 / post[n, i]
            relative = (predicted[i] - post[n, i]) * inverse
            loss += relative * relative
            slope[i] = 2 * relative * inverse
        if model.mass_weight or model.velocity_weight:
            loss += _penalty(model, predicted, post[n], slope)
        for i in range(q):
            result[i, n] = slope[i] * (scale[n] / samples)
    return loss / samples


@kernel()
def _penalty(model: Model, predicted: np.ndarray, post: np.ndarray, slope: np.ndarray) -> float:
    """The soft constraints on one sample. Adds their gradient to `slope`."""
    c = model.velocities
    rho, true_rho = predicted.sum(), post.sum()
    distance = reference = 0.0
    pull = np.zeros(len(c))
    for axis in range(c.shape[1]):
        u = true_u = 0.0
        for i in range(len(c)):
            u += c[i, axis] * predicted[i]
            true_u += c[i, axis] * post[i]
        u, true_u = u / rho, true_u / true_rho
        distance += (u - true_u) ** 2
        reference += (1 + true_u) ** 2
        for i in range(len(c)):
            pull[i] += (u - true_u) * (c[i, axis] - u)
    distance = math.sqrt(distance)
    weight = model.velocity_weight / (math.sqrt(reference) if model.normalised else 1.0)
    factor = weight / (distance * rho) if distance > 0 else 0.0
    for i in range(len(c)):
        slope[i] += model.mass_weight * np.sign(rho - true_rho) + factor * pull[i]
    return model.mass_weight * abs(rho - true_rho) + weight * distance
