"""The settings of `lbmlearn compare`."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from lbmlearn.cli.schema.common import (
    Common,
    Section,
    Spec,
)
from lbmlearn.registry import Count


class Case(Section):
    flow: Spec
    fields: Annotated[int, Field(ge=1, le=1000)]
    refine: Annotated[int, Field(ge=2)]
    finer: tuple[Count, ...] = ()


class Compare(Common):
    operator: Path
    rivals: list[str]
    tuning: Count
    cache: Path
    cases: dict[str, Case | None]
