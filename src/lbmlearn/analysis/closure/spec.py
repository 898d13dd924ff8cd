"""The settings of one case of a comparison. Checking them needs no torch."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from lbmlearn.registry import Count, Positive, Tau

LEARNED = "learned"
_OF_A_FLOW = {"tau", "fields", "refine", "teacher", "solver", "extrapolate", "curve_file"}


class CaseSpec(BaseModel, extra="forbid"):
    flow: dict[str, Any] | None
    """The flow's name and options, or None for the test runs of the closure's own data."""
    tau: Tau | None = None
    fields: Annotated[int, Field(ge=1, le=1000)] = 1
    refine: Annotated[int, Field(ge=2)] | None = None
    teacher: dict[str, Any] | None = None
    solver: Literal["lbm", "spectral"] | None = None
    extrapolate: Annotated[float, Field(ge=1)] | None = None
    metric: Literal[
        "velocity_error", "final_error", "correlation_time", "spectrum_error", "log_spectrum_error"
    ] = "velocity_error"
    curve_file: Path | None = None
    resolution: Positive = 1.0
    finer: tuple[Count, ...] = ()
    grids: tuple[Annotated[int, Field(ge=8)], ...] = ()
    on_grids: tuple[str, ...] | dict[str, Count] | None = None
    """The contenders that run on the other grids, each perhaps with the largest that it takes."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if self.flow is None and (key := self.model_fields_set & _OF_A_FLOW):
            raise ValueError(f"{min(key)} is for a case with a flow of its own")
        if self.refine and self.curve_file:
            raise ValueError("give refine, for a fine run to follow, or curve_file, not both")
        if self.extrapolate and self.extrapolate >= (self.refine or 0):
            raise ValueError("extrapolate is the coarser of two fine runs: give a refine above it")
        if self.tau and not self.refine:
            raise ValueError("tau is for a case with refine: give this flow its reynolds")
        if not self.refine and self.fields > 1:
            raise ValueError("several fields need a fine run each: give refine")
        return self

    def refinements(self, size: int) -> list[float]:
        """The refinement factors of its grids over one of `size` cells, starting with 1."""
        return list(dict.fromkeys([1, *(grid / size for grid in self.grids)]))

    def runs(self, contender: str, refine: float, size: int) -> bool:
        """Whether the contender runs on the grid `refine` times finer than `size` cells."""
        if refine == 1 or self.on_grids is None:
            return True
        if isinstance(self.on_grids, dict):
            return round(refine * size) <= self.on_grids.get(contender, 0)
        return contender in self.on_grids
