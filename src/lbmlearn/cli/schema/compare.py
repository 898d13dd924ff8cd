"""The settings of `lbmlearn compare`."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, NonNegativeInt, model_validator

from lbmlearn.cli.schema.common import Common, Section, Size, Spec
from lbmlearn.registry import Count, Positive


class Case(Section):
    flow: Spec
    fields: Annotated[int, Field(ge=1, le=1000)] = 1
    refine: Annotated[int, Field(ge=2)] | None = None
    curve_file: Path | None = None
    resolution: Positive = 1.0
    finer: tuple[Count, ...] = ()
    grids: tuple[Size, ...] = ()
    on_grids: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if self.refine and self.curve_file:
            raise ValueError("give refine, for a fine run to follow, or curve_file, not both")
        if not self.refine and self.fields > 1:
            raise ValueError("several fields need a fine run each: give refine")
        return self


class Compare(Common):
    operator: Path
    rivals: list[str]
    tuning: Count
    first_seed: NonNegativeInt
    cache: Path
    cases: dict[str, Case | None]
