"""The activations that an operator file rebuilds, and that the compiler and the exports cover."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.polynomial import Chebyshev, Polynomial
from torch import Tensor, nn

from lbmlearn.errors import InputError

_ERFC_MIDDLE, _ERFC_DEGREE = 3.0, 20


def _erfc_series() -> list[float]:
    """`exp(z^2) erfc(z)` as a polynomial in `(m - z) / (m + z)`, from the highest power down."""

    def scaled(y: np.ndarray) -> np.ndarray:
        return torch.special.erfcx(torch.from_numpy(_ERFC_MIDDLE * (1 - y) / (1 + y))).numpy()

    return Chebyshev.interpolate(scaled, _ERFC_DEGREE).convert(kind=Polynomial).coef[::-1].tolist()


def _erfc(z: Tensor) -> Tensor:
    """The complementary error function for `z >= 0`, within 4e-15."""
    y, total = (_ERFC_MIDDLE - z) / (_ERFC_MIDDLE + z), torch.zeros_like(z)
    for coefficient in _erfc_series():
        total = total * y + coefficient
    return (-z * z).exp() * total


def _gelu(x: Tensor, approximate: str = "none") -> Tensor:
    if approximate == "tanh":
        return x * (1 + (math.sqrt(2 / math.pi) * (x + 0.044715 * x**3)).tanh()) / 2
    tail = _erfc(x.abs() / math.sqrt(2)) / 2
    return x * torch.where(x > 0, 1 - tail, tail)


def _leaky_relu(x: Tensor, negative_slope: float = 0.01) -> Tensor:
    return torch.where(x > 0, x, negative_slope * x)


def _elu(x: Tensor, alpha: float = 1.0) -> Tensor:
    return torch.where(x > 0, x, alpha * (torch.where(x > 0, 0, x).exp() - 1))


def _softplus(x: Tensor, beta: float = 1.0, threshold: float = 20.0) -> Tensor:
    linear = beta * x > threshold
    return torch.where(linear, x, torch.where(linear, 0, beta * x).exp().log1p() / beta)


def _softmax(x: Tensor, dim: int, **_: Any) -> Tensor:
    exponentials = (x - x.amax(dim, keepdim=True)).exp()
    return exponentials / exponentials.sum(dim, keepdim=True)


class Activation(NamedTuple):
    layer: Callable[..., nn.Module]
    formula: Callable[..., Tensor]
    """torch's function of the same name and arguments, in the operations that the compiler has."""
    options: tuple[str, ...] = ()
    """The arguments of the layer that change its values."""


ACTIVATIONS = {
    "relu": Activation(nn.ReLU, lambda x: x.clamp_min(0)),
    "leaky_relu": Activation(nn.LeakyReLU, _leaky_relu, ("negative_slope",)),
    "elu": Activation(nn.ELU, _elu, ("alpha",)),
    "gelu": Activation(nn.GELU, _gelu, ("approximate",)),
    "sigmoid": Activation(nn.Sigmoid, lambda x: 1 / (1 + (-x).exp())),
    "silu": Activation(nn.SiLU, lambda x: x * x.sigmoid()),
    "tanh": Activation(nn.Tanh, lambda x: 2 * (2 * x).sigmoid() - 1),
    "softplus": Activation(nn.Softplus, _softplus, ("beta", "threshold")),
    "mish": Activation(nn.Mish, lambda x: x * _softplus(x).tanh()),
    "softmax": Activation(nn.Softmax, _softmax, ("dim",)),
}


def make_activation(name: str, features: int = -1) -> nn.Module:
    """The layer that the option `network.activation` names. Softmax acts along `features`."""
    if name not in ACTIVATIONS:
        raise InputError(
            f"network.activation={name!r} is unknown; choose from {', '.join(ACTIVATIONS)}"
        )
    layer, _, options = ACTIVATIONS[name]
    return layer(dim=features) if "dim" in options else layer()
