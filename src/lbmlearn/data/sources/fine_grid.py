"""Decaying turbulence on a fine grid, for an operator to follow on a coarse one."""

import logging
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from lbmlearn.data.sources.base import SOURCES, Request, Source
from lbmlearn.data.splits import Splits
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Window, Windows
from lbmlearn.errors import InputError
from lbmlearn.lbm.flows.periodic import build_periodic
from lbmlearn.registry import Count, Positive

log = logging.getLogger(__name__)

FIRST_SEEDS = {"train": 0, "validation": 1000, "test": 2000}
Fields = Annotated[int, Field(ge=1, le=1000)]


@SOURCES.register("fine_grid")
class FineGrid(Source):
    """The teacher runs each field on `refine` times the coarse `grid`.

    The training fields are spread over the range of tau, and are the same for every seed. `size`
    windows of `unroll` steps are drawn from them. Validation and test fields run at `tau`.
    """

    repeatable = True

    def __init__(
        self,
        *,
        grid: Annotated[int, Field(ge=8)] = 64,
        speed: Positive = 0.078125,
        refine: Annotated[int, Field(ge=2)] = 4,
        fields: Fields = 8,
        validation_fields: Fields = 2,
        test_fields: Fields = 8,
        size: Count = 16,
        unroll: Count = 200,
        cache: Path = Path("outputs/cache"),
    ) -> None:
        self.grid, self.speed, self.refine, self.cache = grid, speed, refine, cache
        self.counts = {"train": fields, "validation": validation_fields, "test": test_fields}
        self.size, self.unroll = size, unroll

    def load(self, request: Request) -> Splits[Windows]:
        tau = request.teacher.tau
        low, high = request.tau_range or (tau, tau)
        taus = 0.5 + np.geomspace(low - 0.5, high - 0.5, self.counts["train"])
        train = self._references(request, "train", taus.tolist())
        flow = train[0].flow
        last, span = train[0].last, -(-self.unroll // flow.interval)
        if span > last:
            raise InputError(f"data.unroll={self.unroll} is longer than a run, {flow.steps} steps")
        log.info("References on %d^2 cells are kept in %s", self.refine * self.grid, self.cache)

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
        references = []
        for seed, tau in enumerate(taus, FIRST_SEEDS[part]):
            spec = {"name": "decaying_turbulence", "size": self.grid, "speed": self.speed}
            flow = build_periodic(spec, request.teacher.lattice, round(tau, 12), seed)
            references.append(
                Reference(flow, request.teacher, self.refine, request.engine, self.cache)
            )
        return references
