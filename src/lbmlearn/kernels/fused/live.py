"""Which ReLU units are on for some sample of a pack.

Collision states lie close together, so over half of a trained layer is off for all of them. Such a
unit adds zero to every sum of the forward and the backward pass: leaving it out changes no bit.
"""

from typing import NamedTuple

import numpy as np

from lbmlearn.kernels.fused import simd
from lbmlearn.kernels.fused.products import Units
from lbmlearn.kernels.fused.simd import LANES, load, splat
from lbmlearn.kernels.jit import subroutine


class Bounds(NamedTuple):
    """The least and the greatest value of each unit of a layer."""

    low: np.ndarray
    high: np.ndarray


@subroutine(_nrt=False)
def candidates(matrix: np.ndarray, columns: Units, inputs: Bounds, found: Units) -> int:
    """Count and list the rows that some input within the bounds makes positive."""
    count = 0
    for row in range(len(matrix)):
        most = 0.0
        for column in columns:
            weight = matrix[row, column]
            most += max(weight * inputs.low[column], weight * inputs.high[column])
        found[count] = row
        count += not most <= 0  # a NaN must reach the loss
    return count


@subroutine(_nrt=False)
def survey(
    x: np.ndarray, floor: float, units: Units, size: int, blocks: int, bounds: Bounds
) -> int:
    """Record the bounds of `units` of a layer of `size`.

    Those that are anywhere above `floor` move to the front of `units`. Returns how many they are.
    """
    count = 0
    for unit in units:
        low, high = splat(np.inf), splat(floor)
        for at in range(unit * LANES, blocks * size * LANES, size * LANES):
            low, high = simd.minimum(load(x, at), low), simd.maximum(load(x, at), high)
        bounds.low[unit], bounds.high[unit] = simd.lane_min(low), simd.lane_max(high)
        units[count] = unit
        count += bounds.high[unit] != floor
    return count
