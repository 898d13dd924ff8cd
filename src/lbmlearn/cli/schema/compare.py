"""The settings of `lbmlearn compare`."""

from pathlib import Path

from pydantic import NonNegativeInt

from lbmlearn.analysis.closure.spec import CaseSpec
from lbmlearn.cli.schema.common import Common
from lbmlearn.registry import Count


class Compare(Common):
    operator: Path
    rivals: list[str]
    tuning: Count
    first_seed: NonNegativeInt
    cache: Path
    cases: dict[str, CaseSpec | None]
