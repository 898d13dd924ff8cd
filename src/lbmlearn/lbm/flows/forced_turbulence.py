"""Turbulence that a steady force keeps up in a periodic box."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import torch
from pydantic import NonNegativeInt
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.decaying_turbulence import random_field
from lbmlearn.lbm.flows.periodic import PeriodicFlow
from lbmlearn.lbm.forcing import Feedback, linear_drag
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.registry import Count, NonNegative, Positive

_CELLS_PER_WAVE = 4
_FIRST_SPEED = 3.0  # the largest at the start, over `speed`
_PREDICTABLE = 8  # units of time, after which a coarse run has lost its reference
_SNAPSHOTS = 16  # in a unit of time


@FLOWS.register("forced_turbulence")
class ForcedTurbulence(PeriodicFlow):
    """The force `sin(waves y)` along x, less `drag` times the velocity, from a random start.

    By default it is the problem of Kochkov and others (2021). Their units hold for all options: the
    box's side is `2 pi width`, and the unit of velocity is `speed`, about a fifth of the top speed.
    So their Reynolds number of 1000 is 2000 pi here. The start takes the time `settling` to pass,
    and the run goes on for `duration` after that.
    """

    defaults: ClassVar[Mapping[str, float]] = {
        "size": 64,
        "speed": 1 / (10 * math.pi),
        "reynolds": 2000 * math.pi,
    }
    keeps_reynolds = True
    solver = "spectral"

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        seed: NonNegativeInt = 0,
        waves: Count = 4,
        drag: NonNegative = 0.1,
        width: Count = 1,
        settling: Positive = 25.0,
        duration: Positive = 100.0,
    ) -> None:
        if scales.size < (needed := _CELLS_PER_WAVE * waves * width):
            raise InputError(f"flow.waves={waves} needs flow.size={needed} or more")
        self.seed, self.waves, self.drag = seed, waves, drag
        self.width, self.settling, self.duration = width, settling, duration
        super().__init__(lattice, scales, steps)

    @classmethod
    def default_scales(cls, options: Mapping[str, object]) -> Mapping[str, float]:
        """A wider box has the same cells and the same viscosity."""
        width = options.get("width") if isinstance(options.get("width"), int) else 1
        return {key: x if key == "speed" else x * width for key, x in cls.defaults.items()}  # type: ignore[operator]

    @property
    def is_stationary(self) -> bool:
        return True

    @property
    def time_unit(self) -> float:
        return self.crossing / (2 * math.pi * self.width)

    @property
    def interval(self) -> int:
        return 2 * max(1, round(self.time_unit / _SNAPSHOTS / 2))

    @property
    def spin_up(self) -> int:
        return self._steps_in(self.settling)

    @property
    def horizon(self) -> int:
        return self._steps_in(_PREDICTABLE)

    def default_steps(self) -> int:
        return self.spin_up + self._steps_in(self.duration)

    @cached_property
    def force(self) -> Tensor:
        y = 2 * math.pi * self.width / self.scales.size * positions(self.shape)[..., 1:2].double()
        along_x = torch.eye(self.lattice.d, dtype=torch.float64)[0]
        return self.scales.speed / self.time_unit * (self.waves * y).sin() * along_x

    @cached_property
    def feedback(self) -> Feedback | None:
        return linear_drag(self.drag / self.time_unit)

    def only_sets_the_start(self, setting: str) -> bool:
        return setting == "seed"

    def _steps_in(self, time: float) -> int:
        """Up to the nearest snapshot."""
        return self.interval * max(1, round(time * self.time_unit / self.interval))

    def pattern(self, size: int) -> Tensor:
        return _FIRST_SPEED * random_field(self.lattice.d, size, self.seed, self.waves * self.width)
