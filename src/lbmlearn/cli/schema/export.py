"""The settings of `lbmlearn export`."""

from pathlib import Path
from typing import Any, Literal

from lbmlearn.cli.schema.common import (
    Common,
)
from lbmlearn.registry import Tau


class Export(Common):
    operator: Path
    tau: Tau | None
    format: Literal["onnx", "c"]
    order: str | list[Any]
