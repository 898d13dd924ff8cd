"""A thin plane jet that rolls up."""

import math

import numpy as np
import torch
from pydantic import NonNegativeInt
from torch import Tensor

from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.periodic import PeriodicFlow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.registry import Count

_HALF_WIDTH = (0.12, 0.2)  # of the box
_STEEPNESS = (40.0, 100.0)
_LARGEST_WAVE = 0.06  # of the speed


@FLOWS.register("jet")
class Jet(PeriodicFlow):
    """`u = tanh(steepness (half_width - |y - 1/2|))`, and `v` a sum of `modes` waves along x.

    `seed` draws the width, the steepness, and the size and phase of each wave.
    """

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        seed: NonNegativeInt = 0,
        modes: Count = 3,
    ) -> None:
        super().__init__(lattice, scales, steps)
        self.seed, self.modes = seed, modes

    def default_steps(self) -> int:
        return 60 * self.interval

    def pattern(self, size: int) -> Tensor:
        draw = np.random.default_rng(self.seed).uniform
        x, y = (positions((size, size)).double() / size).unbind(-1)
        u = (draw(*_STEEPNESS) * (draw(*_HALF_WIDTH) - (y - 0.5).abs())).tanh()
        waves = [
            draw(0, _LARGEST_WAVE / k) * (2 * math.pi * (k * x + draw())).cos()
            for k in range(1, self.modes + 1)
        ]
        return torch.stack([u, torch.stack(waves).sum(0)], -1)
