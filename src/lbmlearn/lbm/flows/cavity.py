"""The lid-driven cavity."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import Links, bounce_back, origins
from lbmlearn.lbm.flows import FLOWS, Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.registry import NonNegative


@FLOWS.register("cavity")
class Cavity(Flow):
    """A square of resting walls whose top moves in +x, run to a steady state.

    The run stops when the velocity, at its present rate of change, would move by less than
    `tolerance` lid speeds in the time that the flow takes to settle by a factor e.
    """

    defaults: ClassVar = {"size": 64, "speed": 0.025, "reynolds": 10.0}

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        tolerance: NonNegative = 1e-6,
    ) -> None:
        super().__init__(lattice, scales, steps)
        self.tolerance = tolerance * self.interval / self.settling_time

    @property
    def settling_time(self) -> float:
        """The lifetime of the slowest Stokes mode of a square, whose eigenvalue is 52.3."""
        return self.scales.size**2 / (52.3 * self.scales.nu)

    @property
    def interval(self) -> int:
        return 2 * math.ceil(self.settling_time / 8)

    @cached_property
    def links(self) -> Links:
        origin = origins(self.lattice, self.shape)
        outside = (origin < 0) | (origin >= self.scales.size)
        # The diagonals through the top corners belong to the resting walls. Giving them to the
        # lid would make the whole flow first order.
        lid = (origin[..., 1] >= self.scales.size) & ~outside[..., 0]
        wall_velocity = torch.zeros(origin.shape, dtype=torch.float64)
        wall_velocity[..., 0][lid] = self.scales.speed
        return bounce_back(self.lattice, outside.any(-1), wall_velocity)

    def default_steps(self) -> int:
        return math.ceil(60 * self.settling_time)

    def centrelines(self, f: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Positions in (0, 1), and over the lid speed u on x = 1/2 and v on y = 1/2."""
        size = self.scales.size
        u = (self.lattice.velocity(f) / self.scales.speed).numpy(force=True)
        # On an even grid the centreline falls between cells: interpolate to fourth order.
        weights = np.array([1.0]) if size % 2 else np.array([-1, 9, 9, -1]) / 16
        middle = slice((size - len(weights)) // 2, (size + len(weights)) // 2)
        return (np.arange(size) + 0.5) / size, weights @ u[middle, :, 0], u[:, middle, 1] @ weights
