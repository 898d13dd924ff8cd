"""The settings of `lbmlearn compare`."""

from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt

from lbmlearn.analysis.closure.spec import CaseSpec
from lbmlearn.cli.schema.common import Common
from lbmlearn.registry import Count


class Compare(Common):
    operator: Path
    rivals: list[str]
    tuning: Count
    tuning_runs: Count | None = None
    first_seed: NonNegativeInt
    cache: Path
    data: dict[str, Any] = {}  # noqa: RUF012
    cases: dict[str, CaseSpec | None]
