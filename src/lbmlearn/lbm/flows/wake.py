"""A channel round a random body."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
import torch
from pydantic import NonNegativeInt
from torch import Tensor

from lbmlearn.lbm.boundaries import Body, positions
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.tunnel import Tunnel, to_unit_circle
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales

_LENGTH, _HEIGHT = 12, 4  # over the body's height
_PIXELS = 10  # of a drawn body's height
_NORMS = (1, 2, 4, math.inf, math.inf)  # a rhombus, an ellipse, a rounded and a plain rectangle


@FLOWS.register("wake")
class Wake(Tunnel):
    """A channel of 12 x 4 times the height `size` of its body, which `seed` shapes and tilts.

    A `curved` body is a true ellipse. Any other is drawn ten pixels high, as a mask would be: a
    rectangle, an ellipse or a rhombus. `size` is then best a multiple of 10.
    """

    defaults: ClassVar = {"size": 10, "speed": 0.04, "reynolds": 100.0}

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        seed: NonNegativeInt = 0,
        curved: bool = False,
    ) -> None:
        super().__init__(lattice, scales, steps)
        self.seed, self.curved, draws = seed, curved, np.random.default_rng(seed)
        norm, aspect, angle = draws.choice(_NORMS), *draws.uniform([0.6, -0.6], [1.6, 0.6])
        self._norm = 2.0 if curved else float(norm)
        angle *= curved or draws.random() < 0.5
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        axes = np.diag([aspect, 1.0]) @ turn
        dual = 1 / (1 - 1 / self._norm) if self._norm > 1 else math.inf
        axes *= scales.size / 2 / np.linalg.norm(axes[:, 1], dual)
        self._to_unit = torch.from_numpy(np.linalg.inv(axes))
        """The map from a point's offset to the space in which the body is a unit ball."""
        centre = draws.uniform([2.3, 1.75], [2.7, 2.25])
        self._centre = scales.size * torch.from_numpy(centre if curved else centre.round(1))

    @property
    def shape(self) -> tuple[int, ...]:
        return _LENGTH * self.scales.size, _HEIGHT * self.scales.size

    @cached_property
    def fluid(self) -> Tensor:
        points, pixel = positions(self.shape).double() + 0.5, self.scales.size / _PIXELS
        if not self.curved:
            points = pixel * ((points / pixel).floor() + 0.5)
        return ((points - self._centre) @ self._to_unit).norm(self._norm, dim=-1) > 1

    @cached_property
    def body(self) -> Body:
        return Body(self.lattice, ~self.fluid, surface=self._to_ellipse if self.curved else None)

    def initial(self) -> Tensor:
        return self.nudged(super().initial())

    def _to_ellipse(self, points: Tensor, links: Tensor) -> Tensor:
        return to_unit_circle((points - self._centre) @ self._to_unit, links @ self._to_unit)
