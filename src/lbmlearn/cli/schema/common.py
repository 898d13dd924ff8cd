"""The settings that several commands share."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from lbmlearn.registry import Count

Spec = dict[str, Any]
Size = Annotated[int, Field(ge=8)]


class Section(BaseModel, extra="forbid", coerce_numbers_to_str=True):
    pass


class LatticeSection(Section):
    name: str


class Rollouts(Section):
    every: Count | None = None
    figures: bool
    linear: bool = True
    driven: bool = True
    flows: dict[str, Spec | None]


class Logger(Section):
    name: Literal["wandb", "csv"]
    mode: Literal["offline", "online", "disabled"] | None = None
    project: str = "lbmlearn"
    entity: str | None = None
    group: Annotated[str, Field(max_length=128)] | None = None
    tags: list[Annotated[str, Field(min_length=1, max_length=64)]] = []  # the limits of W&B


class Common(Section):
    out: str | None
    engine: Literal["auto", "torch", "compiled"]
    threads: Count | None
    plugins: list[str]
    monitor: str | None = None
    objective: str | None = None

    @property
    def metric(self) -> str | None:
        """The name of the metric that ranks runs, under either of its two keys."""
        return self.monitor or (self.objective if isinstance(self.objective, str) else None)


def refuse_unused_flow(flow: Spec | None, data: Spec) -> None:
    if flow and "flow" not in data:
        raise ValueError(
            f"flow={flow.get('name')} has no effect with data={data.get('name')}. "
            "Draw pairs from it with data=simulation, or test on it with rollouts.flows"
        )
