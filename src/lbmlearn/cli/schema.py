"""The settings of each command, checked before torch is imported.

The options of a network, collision, flow, data source or optimiser belong to its constructor,
and are checked when it is built.
"""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from lbmlearn.operators.card import ConservationName, HeadName, SymmetryName
from lbmlearn.registry import Count, NonNegative, Positive, Tau

Spec = dict[str, Any]
Size = Annotated[int, Field(ge=8)]


class Section(BaseModel, extra="forbid", coerce_numbers_to_str=True):
    pass


class Lattice(Section):
    name: str


class Symmetry(Section):
    name: SymmetryName


class Conservation(Section):
    name: ConservationName
    loss: Literal["appendix_b", "section_3"] = "appendix_b"
    alpha: NonNegative = 0.0
    alpha_mass: NonNegative = 0.0


class Model(Section):
    scaling: bool | None
    head: HeadName | None
    positive: bool
    input_scale: Positive | None
    output_scale: Positive | None


class Trainer(Section):
    max_epochs: Count
    device: str


class Rollouts(Section):
    every: Count | None = None
    figures: bool
    flows: dict[str, Spec | None]


class Logger(Section):
    name: Literal["wandb", "csv"]
    mode: Literal["offline", "online"] = "offline"
    project: str = "lbmlearn"
    entity: str | None = None
    group: str | None = None
    tags: list[str] = []


class Common(Section):
    out: str | None
    engine: Literal["auto", "torch", "compiled"]
    threads: Count | None
    plugins: list[str]


def _refuse_unused_flow(flow: Spec | None, data: Spec) -> None:
    if flow and "flow" not in data:
        raise ValueError(
            f"flow={flow.get('name')} has no effect with data={data.get('name')}. "
            "Draw pairs from it with data=simulation, or test on it with rollouts.flows"
        )


class Train(Common):
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    tau: Tau | None
    tau_range: tuple[Tau, Tau] | None
    resume: Path | None
    lattice: Lattice
    collision: Spec
    flow: Spec | None = None
    data: Spec
    network: Spec
    symmetry: Symmetry
    conservation: Conservation
    model: Model
    optimizer: Spec
    recipe: Spec
    trainer: Trainer
    rollouts: Rollouts
    logger: Logger

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tau_range and self.tau_range[0] >= self.tau_range[1]:
            raise ValueError(f"tau_range={list(self.tau_range)} must run from low to high")
        if "windows" in self.recipe and self.data.get("name") != "fine_grid":
            raise ValueError(f"recipe={self.recipe.get('name')} needs experiment=closure")
        _refuse_unused_flow(self.flow, self.data)
        return self


class Evaluate(Common):
    operator: Path
    tau: Tau | None
    flow: Spec | None = None
    data: Spec
    rollouts: Rollouts

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _refuse_unused_flow(self.flow, self.data)
        return self


class Simulate(Common):
    operator: Path | None
    tau: Tau | None
    lattice: Lattice | None = None
    collision: Spec
    flow: Spec
    vtk: bool
    animation: bool
    frames: Count


class Case(Section):
    flow: Spec
    fields: Annotated[int, Field(ge=1, le=1000)]
    refine: Annotated[int, Field(ge=2)]
    finer: list[Count] = []


class Compare(Common):
    operator: Path
    rivals: list[str]
    tuning: Count
    cache: Path
    cases: dict[str, Case | None]


class Decay(Section):
    steps: Annotated[int, Field(ge=20)]


class Cavity(Section):
    reynolds: Positive
    size: Size
    tolerance: NonNegative
    refine: list[Size] = []


class Report(Common):
    sweep: Path
    taylor_green: Decay
    cavity: Cavity | None
    high_reynolds: Cavity | None
    logger: Logger


class Export(Common):
    operator: Path
    tau: Tau | None
    format: Literal["onnx", "c"]
    order: str | list[Any]


SCHEMAS = {schema.__name__.lower(): schema for schema in Common.__subclasses__()}
