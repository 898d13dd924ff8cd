"""The settings of `lbmlearn explain`."""

from pathlib import Path

from lbmlearn.cli.schema.common import Common
from lbmlearn.registry import Positive, Tau


class Explain(Common):
    operator: Path
    tau: Tau | None
    tolerance: Positive
