"""The base of the sources whose samples are fine runs of the teacher."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import Field

from lbmlearn.data.sources.base import Request, Source
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Windows
from lbmlearn.lbm.flows.base import Solver

FIRST_SEEDS = {"train": 0, "validation": 1000, "rollout": 1999, "test": 2000, "penalty": 100_000}
Grid = Annotated[int, Field(ge=8)]
Refinement = Annotated[int, Field(ge=2)]


def terms_of(
    energy: float, ridge: float, growth: float, stable_speed: float | None, **schedule: Any
) -> list[dict[str, Any]]:
    """The terms of the objective that a source's options of these names ask for."""
    terms = [
        {"name": "energy", "weight": energy},
        {"name": "growth", "weight": stable_speed and growth, "speed": stable_speed, **schedule},
        {"name": "ridge", "weight": ridge},
    ]
    return [term for term in terms if term["weight"]]


class FineRuns(Source):
    """The teacher runs each flow on `refine` times its grid, once: `cache` keeps it."""

    kind = Windows.kind
    repeatable = True
    default_tau: ClassVar[float | None] = 0.5015

    def __init__(
        self, refine: int, cache: Path, spin_up: int | None = None, solver: Solver | None = None
    ) -> None:
        self.refine, self.cache, self.spin_up, self.solver = refine, cache, spin_up, solver

    def reference(
        self,
        request: Request,
        flow: Mapping[str, Any],
        tau: float | None,
        seed: int = 0,
        refine: int | None = None,
    ) -> Reference:
        settings = refine or self.refine, request.engine, self.cache, self.spin_up, self.solver
        return Reference.of_flow(flow, tau, seed, request.teacher, *settings)
