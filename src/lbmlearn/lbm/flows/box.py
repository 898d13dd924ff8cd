"""Random vortices that decay in a no-slip box."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from pydantic import NonNegativeInt
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.walled import Box, no_slip
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.registry import Positive

_MODES = 9  # half waves across the box, at most
_DIVISIONS = 24  # of a side: the block's faces lie on these, and so between the cells of each grid
_BLOCK = (5, 4, 4)
_CORNERS = (6, 13)  # the range of its first corner


@FLOWS.register("box")
class RandomBox(Box):
    """Random vortices between walls. Their potential is a sum of sine modes `k`, in half waves,
    with normal weights from `seed` of size `exp(-(k / peak)^2)`. With `block`, a solid block lies
    in a place that `seed` draws."""

    dimensions = (2, 3)

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        seed: NonNegativeInt = 0,
        peak: Positive = 5.5,
        block: bool = False,
    ) -> None:
        if block and scales.size % _DIVISIONS:
            raise InputError(f"flow.block=true needs a flow.size that {_DIVISIONS} divides")
        super().__init__(lattice, scales, steps)
        self.seed, self.peak, self.block = seed, peak, block

    @cached_property
    def fluid(self) -> Tensor:
        centres = (torch.arange(self.scales.size, dtype=torch.float64) + 0.5) / self.scales.size
        return self._from_block([centres] * self.lattice.d) > 0

    def potential(self, axes: Sequence[Tensor]) -> Tensor:
        d, k = self.lattice.d, torch.arange(1, _MODES + 1, dtype=torch.float64)
        draws = np.random.default_rng((0, self.seed)).normal(size=(math.comb(d, 2), *[_MODES] * d))
        potential = torch.from_numpy(draws)
        for x in axes:  # each turn sums over one axis's modes, and appends its cells
            waves = (-((k / self.peak) ** 2)).exp()[:, None] * (math.pi * k[:, None] * x).sin()
            potential = torch.tensordot(potential, waves, ([1], [0]))
        sines = torch.stack(torch.meshgrid(*((math.pi * x).sin() for x in axes), indexing="ij"))
        envelope = no_slip(sines.prod(0) / math.pi) * no_slip(self._from_block(axes))
        return (envelope * potential).movedim(0, -1)

    def _from_block(self, axes: Sequence[Tensor]) -> Tensor:
        """The distance from it, which is infinite without one."""
        corners = np.random.default_rng((1, self.seed)).integers(*_CORNERS, len(axes)).tolist()
        gaps = [
            ((_DIVISIONS * x - corner - side / 2).abs() - side / 2).clamp_min(0) / _DIVISIONS
            for x, corner, side in zip(axes, corners, _BLOCK, strict=False)
        ]
        distance = torch.stack(torch.meshgrid(*gaps, indexing="ij"), -1).norm(dim=-1)
        return distance if self.block else distance + math.inf
