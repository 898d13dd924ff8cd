"""Decaying turbulence on a fine grid, for an operator to follow on a coarse one."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from lbmlearn.data.sources.base import SOURCES, Request
from lbmlearn.data.sources.fine_runs import FIRST_SEEDS, FineRuns, Grid, Refinement
from lbmlearn.data.splits import Splits
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Window, Windows
from lbmlearn.errors import InputError
from lbmlearn.registry import Count, Positive

Fields = Annotated[int, Field(ge=1, le=1000)]


@SOURCES.register("fine_grid")
class FineGrid(FineRuns):
    """Windows of fine runs of decaying turbulence.

    The training fields are spread over the range of tau, and are the same for every seed. `size`
    windows of `unroll` steps are drawn from them. Validation and test fields run at `tau`.
    """

    def __init__(
        self,
        *,
        grid: Grid = 64,
        speed: Positive = 0.078125,
        refine: Refinement = 4,
        fields: Fields = 8,
        validation_fields: Fields = 2,
        test_fields: Fields = 8,
        size: Count = 16,
        unroll: Count = 200,
        cache: Path = Path("outputs/cache"),
    ) -> None:
        super().__init__(grid, refine, cache)
        self.counts = {"train": fields, "validation": validation_fields, "test": test_fields}
        self.speed, self.size, self.unroll = speed, size, unroll

    def load(self, request: Request) -> Splits[Windows]:
        tau = request.teacher.tau
        low, high = request.taus
        taus = 0.5 + np.geomspace(low - 0.5, high - 0.5, self.counts["train"])
        train = self._references(request, "train", taus.tolist())
        flow = train[0].flow
        last, span = train[0].last, -(-self.unroll // flow.interval)
        if span > last:
            raise InputError(f"data.unroll={self.unroll} is longer than a run, {flow.steps} steps")

        starts = np.random.default_rng(request.seed).integers(last - span + 1, size=self.size)
        windows = [
            Window(train[i % len(train)], first, first + span)
            for i, first in enumerate(starts.tolist())
        ]
        validation, test = (
            Windows(
                [Window(run, 0, last) for run in self._references(request, part, [tau] * count)]
            )
            for part, count in list(self.counts.items())[1:]
        )
        return Splits(Windows(windows), validation, test, tau)

    def _references(self, request: Request, part: str, taus: list[float]) -> list[Reference]:
        flow = {"name": "decaying_turbulence", "speed": self.speed}
        seeded = enumerate(taus, FIRST_SEEDS[part])
        return [self.reference(request, flow, round(tau, 12), seed) for seed, tau in seeded]
