"""Turbulence that a steady force keeps up in a periodic box."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from pydantic import NonNegativeInt
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import spectral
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
_SNAPSHOTS = 16  # in a unit of time


class _Problem(NamedTuple):
    """The default problem in one dimension, in the flow's own units."""

    size: int
    viscosity: float
    waves: int
    drag: float
    force: tuple[float, ...]
    """The amplitude of each component, which varies along the next axis."""
    settling: float
    predictable: float
    """The time after which a coarse run has lost its reference."""


_PROBLEMS = {
    2: _Problem(64, 0.001, 4, 0.1, (1, 0), 25, 8),
    3: _Problem(32, 0.006, 1, 0.0, (0.4, 0.4, 0.4), 15, 4),
}


@FLOWS.register("forced_turbulence")
class ForcedTurbulence(PeriodicFlow):
    """A steady force, less `drag` times the velocity, from a random start.

    In 2D the force is `sin(waves y)` along x, and by default this is the problem of Kochkov and
    others (2021). In 3D it is `0.4 (sin y, sin z, sin x)`, with `waves` times each argument.

    The options are in these units: the box's side is `2 pi width`, and the unit of velocity is
    `speed`, about a fifth of the top speed. So Kochkov's Reynolds number of 1000 is 2000 pi here.
    The start takes the time `settling` to pass, and the run goes on for `duration` after that.
    """

    dimensions = (2, 3)
    defaults: ClassVar[Mapping[str, float]] = {"speed": 1 / (10 * math.pi)}
    keeps_reynolds = True
    solver = "spectral"

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        seed: NonNegativeInt = 0,
        waves: Count | None = None,
        drag: NonNegative | None = None,
        width: Count = 1,
        settling: Positive | None = None,
        duration: Positive = 100.0,
    ) -> None:
        self._problem = problem = _PROBLEMS[lattice.d]
        self.seed, self.width, self.duration = seed, width, duration
        self.waves, self.settling = waves or problem.waves, settling or problem.settling
        self.drag = problem.drag if drag is None else drag
        if scales.size < (needed := _CELLS_PER_WAVE * self.waves * width):
            raise InputError(f"flow.waves={self.waves} needs flow.size={needed} or more")
        super().__init__(lattice, scales, steps)

    @classmethod
    def default_scales(cls, options: Mapping[str, Any]) -> Mapping[str, float]:
        """The scales of the default problem. A wider box has the same cells and viscosity."""
        width = options["width"] if isinstance(options.get("width"), int) else 1
        problem = _PROBLEMS[options["lattice"].d]
        reynolds = 2 * math.pi / problem.viscosity
        return {"size": width * problem.size, **cls.defaults, "reynolds": width * reynolds}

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
        return self._steps_in(self._problem.predictable)

    def default_steps(self) -> int:
        return self.spin_up + self._steps_in(self.duration)

    @cached_property
    def force(self) -> Tensor:
        x = 2 * math.pi * self.width / self.scales.size * positions(self.shape).double()
        amplitudes = self.scales.speed / self.time_unit * x.new_tensor(self._problem.force)
        return amplitudes * (self.waves * x.roll(-1, -1)).sin()

    @cached_property
    def feedback(self) -> Feedback | None:
        return linear_drag(self.drag / self.time_unit)

    def observe_velocity(self, u: Tensor) -> dict[str, float]:
        """`dissipation` is the power of the force less that of the drag. Averaged over time, that
        is what the viscosity, any model and the scheme itself take. The last two are moments of
        the longitudinal increments over one cell."""
        seen, increments = super().observe_velocity(u), spectral.increments(u, 1)
        power = (self.force * u).sum(-1).mean().item()
        standard = increments / increments.std().clamp_min(1e-300)
        return seen | {
            "dissipation": power - 2 * self.drag / self.time_unit * seen["energy"],
            "skewness": standard.pow(3).mean().item(),
            "flatness": standard.pow(4).mean().item(),
        }

    def only_sets_the_start(self, setting: str) -> bool:
        return setting == "seed"

    def _steps_in(self, time: float) -> int:
        """The steps in a `time`, rounded to a whole number of snapshots."""
        return self.interval * max(1, round(time * self.time_unit / self.interval))

    def pattern(self, size: int) -> Tensor:
        return _FIRST_SPEED * random_field(self.lattice.d, size, self.seed, self.waves * self.width)
