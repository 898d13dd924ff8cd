"""Minion and Brown's double shear layer, which breaks many schemes on a coarse grid."""

import math

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.periodic import PeriodicFlow

_STEEPNESS, _PERTURBATION = 80.0, 0.05


@FLOWS.register("shear_layer")
class ShearLayer(PeriodicFlow):
    """`u = tanh(80 (1/4 - |y - 1/2|))` and `v = 0.05 cos(2 pi x)`, times `speed`."""

    def default_steps(self) -> int:
        return 80 * self.interval

    def pattern(self, size: int) -> Tensor:
        x, y = (positions((size, size)).double() / size).unbind(-1)
        u = (_STEEPNESS * (0.25 - (y - 0.5).abs())).tanh()
        return torch.stack([u, _PERTURBATION * (2 * math.pi * x).cos()], -1)
