"""The settings of `lbmlearn report`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from lbmlearn.cli.schema.common import (
    Common,
    Logger,
    Section,
    Size,
)
from lbmlearn.registry import NonNegative, Positive


class Decay(Section):
    steps: Annotated[int, Field(ge=20)]


class CavitySection(Section):
    reynolds: Positive
    size: Size
    tolerance: NonNegative
    refine: tuple[Size, ...] = ()
    seeds: Annotated[int, Field(ge=0)] = 0
    fine_seeds: Annotated[int, Field(ge=0)] = 0


class Report(Common):
    sweep: Path
    direction: Literal["minimize", "maximize"] | None
    taylor_green: Decay
    cavity: CavitySection | None
    high_reynolds: CavitySection | None
    logger: Logger
