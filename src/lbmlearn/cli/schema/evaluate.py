"""The settings of `lbmlearn evaluate`."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from lbmlearn.cli.schema.common import (
    Common,
    Rollouts,
    Spec,
    refuse_unused_flow,
)
from lbmlearn.registry import Tau


class Evaluate(Common):
    operator: Path
    tau: Tau | None
    flow: Spec | None = None
    data: Spec
    rollouts: Rollouts

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        refuse_unused_flow(self.flow, self.data)
        return self
