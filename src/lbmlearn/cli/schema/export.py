"""The settings of `lbmlearn export`."""

import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from lbmlearn.cli.schema.common import Common
from lbmlearn.registry import Tau

_PREFIX = re.compile(r"[a-z][a-z0-9_]{0,19}")  # longer ones would overflow a line of Fortran


class Export(Common):
    operator: Path
    tau: Tau | None
    format: Literal["c", "fortran", "onnx"]
    solver: str | None
    order: str | list[Any]
    shifted: bool
    dtype: Literal["float64", "float32"]
    prefix: str

    @model_validator(mode="after")
    def _check_prefix(self) -> Self:
        if not _PREFIX.fullmatch(self.prefix):
            raise ValueError(
                f"prefix={self.prefix!r} must be a lower-case ASCII letter, "
                "and then at most 19 such letters, digits and underscores"
            )
        if self.format == "onnx" and self.prefix != "lbm":
            raise ValueError("prefix names the functions of format=c and format=fortran, not onnx")
        return self
