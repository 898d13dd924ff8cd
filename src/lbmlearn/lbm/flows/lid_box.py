"""A lid-driven cavity with random blocks in it."""

from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
import torch
from pydantic import Field, NonNegativeInt
from torch import Tensor

from lbmlearn.lbm.boundaries import Body, Links
from lbmlearn.lbm.flows.base import FLOWS, Flow
from lbmlearn.lbm.flows.cavity import lid_and_walls
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales

_DIVISIONS = 24  # of a side, in which a block is drawn
_SIDES = (3, 9)  # the range of a block's sides
_CLEARANCE = 3  # between a block and the walls
_CROSSINGS = 20


@FLOWS.register("lid_box")
class LidBox(Flow):
    """The cavity's first twenty crossings from rest, round so many `blocks`. `seed` draws their
    sides and their places, and they may overlap."""

    dimensions = (2, 3)
    defaults: ClassVar = {"size": 48, "speed": 0.08, "reynolds": 800.0}

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        seed: NonNegativeInt = 0,
        blocks: Annotated[int, Field(ge=0, le=10)] = 1,
    ) -> None:
        super().__init__(lattice, scales, steps)
        self.seed, self.blocks = seed, blocks

    @property
    def snapshot_interval(self) -> int:
        return 2 * max(1, round(self.crossing / 12))

    def default_steps(self) -> int:
        return round(_CROSSINGS * self.crossing)

    @cached_property
    def fluid(self) -> Tensor:
        draws, fluid = np.random.default_rng(self.seed), torch.ones(self.shape, dtype=torch.bool)
        for _ in range(self.blocks):
            sides = draws.integers(*_SIDES, self.lattice.d)
            corner = draws.integers(_CLEARANCE, _DIVISIONS - _CLEARANCE - sides, endpoint=True)
            ends = np.stack([corner, corner + sides]) * self.scales.size // _DIVISIONS
            fluid[tuple(map(slice, *ends.tolist()))] = False
        return fluid

    @cached_property
    def links(self) -> Links:
        edges = lid_and_walls(self.lattice, self.shape, self.scales.speed)
        return Links.join([*edges, Body(self.lattice, ~self.fluid).links])

    def _on_grid(self, scales: Scales, steps: int) -> Self:
        """The blocks keep the faces that this grid gave them."""
        fine, cells = super()._on_grid(scales, steps), torch.arange(scales.size)
        fine.fluid = self.fluid[
            torch.meshgrid([cells * self.shape[0] // len(cells)] * self.lattice.d, indexing="ij")
        ]
        return fine
