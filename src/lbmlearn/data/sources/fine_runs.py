"""The base of the sources whose samples are fine runs of the teacher."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from lbmlearn.data.sources.base import Request, Source
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Windows
from lbmlearn.lbm.flows.free import build_free

FIRST_SEEDS = {"train": 0, "validation": 1000, "test": 2000, "penalty": 100_000}
Grid = Annotated[int, Field(ge=8)]
Refinement = Annotated[int, Field(ge=2)]


class FineRuns(Source):
    """The teacher runs each flow on `refine` times the coarse `grid`, once: `cache` keeps it."""

    kind = Windows.kind
    repeatable = True

    def __init__(self, grid: int, refine: int, cache: Path) -> None:
        self.grid, self.refine, self.cache = grid, refine, cache

    def reference(
        self,
        request: Request,
        flow: Mapping[str, Any],
        tau: float,
        seed: int,
        refine: int | None = None,
    ) -> Reference:
        coarse = build_free({"size": self.grid, **flow}, request.teacher.lattice, tau, seed)
        return Reference(coarse, request.teacher, refine or self.refine, request.engine, self.cache)
