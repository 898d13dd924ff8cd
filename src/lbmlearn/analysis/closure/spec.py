"""The settings of one case of a comparison. Checking them needs no torch."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, model_validator

from lbmlearn.registry import Count, Positive

LEARNED = "learned"


class CaseSpec(BaseModel, extra="forbid"):
    flow: dict[str, Any]
    fields: Annotated[int, Field(ge=1, le=1000)] = 1
    refine: Annotated[int, Field(ge=2)] | None = None
    curve_file: Path | None = None
    resolution: Positive = 1.0
    finer: tuple[Count, ...] = ()
    grids: tuple[Annotated[int, Field(ge=8)], ...] = ()
    on_grids: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if self.refine and self.curve_file:
            raise ValueError("give refine, for a fine run to follow, or curve_file, not both")
        if not self.refine and self.fields > 1:
            raise ValueError("several fields need a fine run each: give refine")
        return self

    def refinements(self, size: int) -> list[float]:
        """Its grids over the case's own, of `size`, which comes first."""
        return list(dict.fromkeys([1, *(grid / size for grid in self.grids)]))

    def runs(self, contender: str, refine: float) -> bool:
        return refine == 1 or self.on_grids is None or contender in self.on_grids
