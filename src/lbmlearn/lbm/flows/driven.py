"""Flows that a force or a wall drives from rest, steadily or to and fro."""

import cmath
import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.interpolate import CubicSpline
from torch import Tensor

from lbmlearn.lbm.boundaries import positions
from lbmlearn.lbm.flows.base import Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.registry import NonNegative

Period = Annotated[float, Field(ge=4, allow_inf_nan=False)]

_STEADY_WITHIN = 60  # settling times, after which a steady flow is given up
_PERIODIC_AFTER = 14  # settling times, which leave a millionth of the start
_FEWEST_PERIODS = 3
_OBSERVATIONS_PER_SETTLING, _OBSERVATIONS_PER_PERIOD = 4, 20


class DrivenFlow(Flow):
    """A flow under a steady or a periodic drive. Without a `period`, the run stops when the
    velocity would change by less than `tolerance` times `speed` in a settling time.

    With one, the drive is `cos(2 pi time / period)`, and the run ends on a whole period.
    """

    dimensions = (2, 3)

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        tolerance: NonNegative = 1e-6,
        period: Period | None = None,
    ) -> None:
        self.period = period
        super().__init__(lattice, scales, steps)
        if period is None:
            self.tolerance = tolerance * self.interval / self.settling_time

    @property
    def settling_time(self) -> float:
        """The steps in which the slowest viscous mode decays by a factor e."""
        raise NotImplementedError

    @property
    def frequency(self) -> float:
        """The drive's frequency, in radians a step."""
        return 2 * math.pi / self.period if self.period else 0.0

    @property
    def interval(self) -> int:
        if self.period and self.period < _OBSERVATIONS_PER_PERIOD:
            return 1
        if self.period:
            return 2 * math.ceil(self.period / _OBSERVATIONS_PER_PERIOD / 2)
        return 2 * math.ceil(self.settling_time / _OBSERVATIONS_PER_SETTLING / 2)

    def drive(self, time: float) -> float:
        return math.cos(self.frequency * time)

    def default_steps(self) -> int:
        if self.period is None:
            return math.ceil(_STEADY_WITHIN * self.settling_time)
        periods = math.ceil(_PERIODIC_AFTER * self.settling_time / self.period)
        return round(max(periods, _FEWEST_PERIODS) * self.period)

    def summarise(self, times: Tensor, series: Mapping[str, Tensor]) -> dict[str, float]:
        """The last observations and, after a whole period, the peak of each in the last one."""
        summary, end = super().summarise(times, series), int(times[-1])
        if self.period and end - times[0] >= self.period:
            cycle = np.linspace(end - self.period, end, 50 * _OBSERVATIONS_PER_PERIOD)
            for name, values in series.items():
                curve = CubicSpline(times.numpy(), values.numpy())
                summary[f"{name}_amplitude"] = float(np.abs(curve(cycle)).max())
        return summary


class ParallelFlow(DrivenFlow):
    """A force along x that depends only on y. Its laminar flow solves `u_t = nu u_yy + force`."""

    @property
    def heights(self) -> Tensor:
        """The y of each layer of cells."""
        return positions(self.shape[1:2])[:, 0].double() + 0.5

    def amplitude(self) -> Tensor:
        """The complex `a` at `heights` of the developed flow `u = Re(a exp(i frequency t))`."""
        raise NotImplementedError

    def analytic_profile(self, time: float) -> Tensor:
        return (self.amplitude() * cmath.exp(1j * self.frequency * time)).real

    def profile_of(self, u: Tensor) -> Tensor:
        """The mean of the velocity `u` along x, at `heights`."""
        return u[..., 0].mean([axis for axis in range(self.lattice.d) if axis != 1]).cpu()
