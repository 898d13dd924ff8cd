"""Forward, backward and Adam for many minibatches of an MLP operator in one compiled call.

All that surrounds the network is linear, but for the density scaling and the head's activation.
The kernel gets it as four matrices, read off the torch layers, so it has no case for any
symmetry or conservation option. Flat arrays stand for `(images, features, LANES)` of samples.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from lbmlearn.kernels.fused import activations, simd
from lbmlearn.kernels.fused.activations import RELU
from lbmlearn.kernels.fused.live import Bounds, candidates, survey
from lbmlearn.kernels.fused.products import add_outer, multiply, multiply_sparse
from lbmlearn.kernels.fused.simd import LANES, load, splat, store
from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.kernels.jit import aligned_zeros, kernel, subroutine
from lbmlearn.operators.cell import CellOperator
from lbmlearn.operators.loss import Loss
from lbmlearn.operators.networks.mlp import MLP
from lbmlearn.operators.operator import Operator

# The moments of a dead unit decay for ever. As denormals they would slow every step.
_NEGLIGIBLE = 1e-200


class FusedModel(NamedTuple):
    """An operator and its loss, for populations `phi` of shape `(q, samples)`.

    `y = mlp(spread @ phi)`, `s = activation(gain * y + skip @ phi + offset)` and the result
    is `keep @ phi + mix @ s`.
    """

    sizes: np.ndarray
    hidden: int
    """The hidden layers' activation, by its place in `activations.NAMES`."""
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


def describe(operator: Operator, loss: Loss) -> FusedModel:
    """Read the linear maps off the operator's layers, by handing them the identity."""
    design = operator.card.architecture
    if not isinstance(operator, CellOperator) or type(operator.network) is not MLP:
        raise NotCompilableError(f"only network=mlp has one, not network={operator.network.name}")
    if design.positive or operator.card.tau_range is not None:
        raise NotCompilableError("it covers neither model.positive nor a range of tau")
    if (activation := design.network.get("activation", "relu")) not in activations.NAMES:
        raise NotCompilableError(f"it does not cover network.activation={activation}")
    if _layout(operator) != _layout(CellOperator(operator.card)) or type(loss) is not Loss:
        raise NotCompilableError("it does not cover layers or a loss that were replaced")
    if not all(weight.requires_grad for weight in operator.parameters()):
        raise NotCompilableError("it does not cover frozen weights")
    if not operator.head.gain.is_cpu:
        raise NotCompilableError("it runs on the CPU only")

    q = operator.lattice.q
    images = operator.symmetry.images(torch.eye(q, dtype=torch.float64))
    guesses = torch.eye(images[0].numel(), dtype=torch.float64).unflatten(1, (-1, q))

    def matrix(columns: torch.Tensor) -> np.ndarray:
        return np.ascontiguousarray(columns.flatten(1).T.numpy())

    return FusedModel(
        sizes=np.array(operator.network.sizes),
        hidden=activations.NAMES.index(activation),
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


def _layout(operator: Operator) -> list[object]:
    shapes = [(name, weight.shape, weight.dtype) for name, weight in operator.named_parameters()]
    return [*map(type, operator.modules()), *shapes]


@kernel()
def adam(
    model: FusedModel, pre: np.ndarray, post: np.ndarray, batch_size: int,
    weights: np.ndarray, gradient: np.ndarray, mean: np.ndarray, variance: np.ndarray, step: int,
    rates: np.ndarray, beta1: float, beta2: float, eps: float,
) -> float:  # fmt: skip
    """Update the flat `weights` once for each minibatch. Returns the mean of their losses, and
    leaves the last one's gradient in `gradient`."""
    work = workspace(model)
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


class Workspace(NamedTuple):
    """The step's scratch arrays. A layer has a row of `values` and `slopes`, and one of `live` that
    lists its `on` units."""

    values: np.ndarray
    slopes: np.ndarray
    spare: np.ndarray
    live: np.ndarray
    on: np.ndarray
    bounds: Bounds


@kernel()
def workspace(model: FusedModel) -> Workspace:
    """Every row of values starts on a cache line."""
    layers, widest = len(model.sizes), model.sizes.max()
    length = _images(model) * widest * LANES
    rows = aligned_zeros((2 * layers + 6) * length).reshape(2 * layers + 6, length)
    live = np.empty((layers, widest), np.uint32)
    for unit in range(widest):
        live[:, unit] = unit
    bounds = Bounds(np.empty(widest), np.empty(widest))
    return Workspace(
        rows[:layers],
        rows[layers : 2 * layers],
        rows[2 * layers :],
        live,
        model.sizes.copy(),
        bounds,
    )


@kernel()
def backpropagate(
    model: FusedModel, pre: np.ndarray, post: np.ndarray,
    weights: np.ndarray, gradient: np.ndarray, work: Workspace,
) -> float:  # fmt: skip
    """The loss of one minibatch `(samples, q)`. Its gradient goes into `gradient`."""
    rows, loss = work.spare, 0.0
    phi, scale, s, result, delta, spare = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    gradient[:] = 0.0
    for first in range(0, len(pre), LANES):
        _gather(model, pre[first : first + LANES], phi, scale)
        multiply_sparse(model.spread, phi, work.values[0])
        _network(model, weights, work)
        multiply_sparse(model.skip, phi, s)
        _head(model, work.values[-1], s)
        multiply_sparse(model.keep, phi, spare)
        multiply_sparse(model.mix, s, result)
        for i in range(0, len(model.gain) * LANES, LANES):
            store(result, i, load(result, i) + load(spare, i))

        loss += _loss(model, result, scale, post[first : first + LANES], 1 / len(pre))

        multiply_sparse(model.mix.T, result, delta)
        _head_backward(model, s, delta)
        _network_backward(model, weights, gradient, work, delta, spare)
    return loss


@subroutine()
def _network(model: FusedModel, weights: np.ndarray, work: Workspace) -> None:
    """Run the layers, from the first row of `work.values` to the last."""
    sizes, images, at = model.sizes, _images(model), 0
    values, slopes, _, live, on, bounds = work
    survey(values[0], -np.inf, live[0, : sizes[0]], sizes[0], images, bounds)
    for layer in range(1, len(sizes)):
        matrix, hidden = _view(weights[at:], sizes[layer], sizes[layer - 1]), layer < len(sizes) - 1
        columns, rectified = live[layer - 1, : on[layer - 1]], hidden and model.hidden == RELU
        if rectified:
            on[layer] = candidates(matrix, columns, bounds, live[layer])
        rows, floor = live[layer, : on[layer]], 0.0 if rectified else -np.inf
        multiply(matrix, rows, columns, values[layer - 1], values[layer], images, floor)
        if rectified:
            on[layer] = survey(values[layer], floor, rows, sizes[layer], images, bounds)
        elif hidden:
            activations.activate(model.hidden, values[layer], slopes[layer], sizes[layer], images)
        at += matrix.size


@subroutine()
def _network_backward(
    model: FusedModel, weights: np.ndarray, gradient: np.ndarray,
    work: Workspace, delta: np.ndarray, spare: np.ndarray,
) -> None:  # fmt: skip
    """Add the weights' gradient, given `delta`, the gradient by the network's output."""
    sizes, images, at = model.sizes, _images(model), len(weights)
    values, slopes, _, live, on, _ = work
    for layer in range(len(sizes) - 2, -1, -1):
        x, inputs, outputs = values[layer], sizes[layer], sizes[layer + 1]
        rows, columns = live[layer + 1, : on[layer + 1]], live[layer, : on[layer]]
        at -= inputs * outputs
        add_outer(_view(gradient[at:], outputs, inputs), rows, columns, x, delta, images)
        if layer > 0:
            matrix = _view(weights[at:], outputs, inputs).T
            multiply(matrix, columns, rows, delta, spare, images, -np.inf)
            if model.hidden != RELU:
                activations.pull_back(model.hidden, x, slopes[layer], spare, delta, inputs, images)
                continue
            for image in range(images):
                for unit in columns:
                    i = (image * inputs + unit) * LANES
                    store(delta, i, simd.where_positive(load(x, i), load(spare, i)))


@subroutine(inline="always")
def _images(model: FusedModel) -> int:
    return len(model.spread) // len(model.gain)


@subroutine(inline="always")
def _view(flat: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return flat[: rows * columns].reshape(rows, columns)


@subroutine()
def _gather(model: FusedModel, pre: np.ndarray, phi: np.ndarray, scale: np.ndarray) -> None:
    """Put each sample into a lane. Spare lanes repeat the last, and `_loss` leaves them out."""
    for n in range(LANES):
        sample = pre[min(n, len(pre) - 1)]
        scale[n] = sample.sum() if model.scaling else 1.0
        inverse = 1 / scale[n]
        for i in range(len(sample)):
            phi[i * LANES + n] = sample[i] * inverse


@subroutine()
def _relu(x: np.ndarray, packs: int) -> None:
    for i in range(0, packs * LANES, LANES):
        store(x, i, simd.maximum(load(x, i), splat(0.0)))


@subroutine()
def _head(model: FusedModel, y: np.ndarray, s: np.ndarray) -> None:
    """Turn `s` from the skip term into the head's output."""
    q, stacked = len(model.gain), len(model.spread)
    for first in range(0, stacked * LANES, q * LANES):
        image, peak, total = range(first, first + q * LANES, LANES), splat(-np.inf), splat(0.0)
        for i, at in enumerate(image):
            logit = splat(model.gain[i]) * load(y, at) + (load(s, at) + splat(model.offset[i]))
            store(s, at, logit)
            peak = simd.maximum(peak, logit)
        if model.softmax:
            for at in image:
                store(s, at, simd.exp(load(s, at) - peak))
                total = total + load(s, at)
            for at in image:
                store(s, at, load(s, at) / total)
    if model.relu:
        _relu(s, stacked)


@subroutine()
def _head_backward(model: FusedModel, s: np.ndarray, delta: np.ndarray) -> None:
    """Turn `delta` from the gradient by the head's output `s` into that by the network's."""
    q = len(model.gain)
    for first in range(0, len(model.spread) * LANES, q * LANES):
        image, mean = range(first, first + q * LANES, LANES), splat(0.0)
        if model.softmax:
            for at in image:
                mean = mean + load(s, at) * load(delta, at)
        for i, at in enumerate(image):
            slope = load(delta, at)
            if model.softmax:
                slope = load(s, at) * (slope - mean)
            elif model.relu:
                slope = simd.where_positive(load(s, at), slope)
            store(delta, at, splat(model.gain[i]) * slope)


@subroutine()
def _loss(
    model: FusedModel, result: np.ndarray, scale: np.ndarray, post: np.ndarray, share: float
) -> float:
    """`share` of the summed loss of `scale * result`. Leaves its gradient in `result`."""
    samples, q = post.shape
    lanes, loss = _view(result, q, LANES), 0.0
    predicted, slope = np.empty(q), np.empty(q)
    for n in range(samples):
        for i in range(q):
            predicted[i] = scale[n] * lanes[i, n]
            inverse = 1 / post[n, i]
            relative = (predicted[i] - post[n, i]) * inverse
            loss += relative * relative
            slope[i] = 2 * relative * inverse
        if model.mass_weight or model.velocity_weight:
            loss += _penalty(model, predicted, post[n], slope)
        for i in range(q):
            lanes[i, n] = slope[i] * (scale[n] * share)
    lanes[:, samples:] = 0.0
    return loss * share


@subroutine()
def _penalty(
    model: FusedModel, predicted: np.ndarray, post: np.ndarray, slope: np.ndarray
) -> float:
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
