"""Decaying turbulence on a fine grid, in windows that stay the same in every epoch."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lbmlearn.data.sources.base import SOURCES, Request
from lbmlearn.data.sources.fine_runs import FineRuns, Grid, Refinement
from lbmlearn.data.sources.flows import Fields, FlowWindows
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Windows
from lbmlearn.registry import Count, Positive


@SOURCES.register("fine_grid")
class FineGrid(FlowWindows):
    """`data=flows` for decaying turbulence, but that the seed draws the `size` windows once, and
    that only the end of each counts."""

    default_tau = FineRuns.default_tau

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
        super().__init__(
            flow={"name": "decaying_turbulence", "size": grid, "speed": speed},
            refine=refine,
            fields=fields,
            validation_fields=validation_fields,
            test_fields=test_fields,
            size=size,
            unroll=unroll,
            stride=unroll,
            cache=cache,
        )

    def _windows(self, request: Request, runs: Sequence[Reference]) -> Windows:
        window = self._first_window(runs[0])
        room = runs[0].last - window.last + 1
        firsts = np.random.default_rng(request.seed).integers(room, size=self.size).tolist()
        return Windows(
            [
                replace(
                    window, reference=runs[n % len(runs)], first=first, last=first + window.last
                )
                for n, first in enumerate(firsts)
            ]
        )
