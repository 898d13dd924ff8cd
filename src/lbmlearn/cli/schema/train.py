"""The settings of `lbmlearn train`."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, model_validator

from lbmlearn.cli.schema.common import (
    Common,
    LatticeSection,
    Logger,
    Rollouts,
    Section,
    Spec,
    refuse_unused_flow,
)
from lbmlearn.operators.card import ConservationName, HeadName, InputName, SymmetryName
from lbmlearn.registry import Count, NonNegative, Positive, Tau


class SymmetrySection(Section):
    name: SymmetryName


class ConservationSection(Section):
    name: ConservationName
    loss: Literal["appendix_b", "section_3"] = "appendix_b"
    alpha: NonNegative = 0.0
    alpha_mass: NonNegative = 0.0


class ModelSection(Section):
    scaling: bool | None
    head: HeadName | None
    positive: bool
    input_scale: Positive | None
    output_scale: Positive | None
    base: str | Spec = "central_mrt"
    inputs: tuple[InputName, ...] = ("velocity",)


class Unrolling(Section):
    dtype: Literal["float64", "float32"] = "float64"
    images: Literal["one", "all"] = "one"


class TrainerSection(Section, extra="allow"):
    """The settings under `trainer`. A key that is not listed is an argument of Lightning's."""

    max_epochs: NonNegativeInt
    """The number of epochs. With 0, a run tests and stores its first weights."""
    device: str


class Recipe(Section, extra="allow"):
    """How much to train, and how fast. A recipe without `pairs` is for trajectories."""

    name: str | None = None
    pairs: Count | None = None
    windows: Count | None = None
    unroll: Count | tuple[Count, Count] | None = None


class Train(Common):
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    tau: Tau | None
    tau_range: tuple[Tau, Tau] | None
    resume: Path | None
    init: Path | None
    keep: Literal["last", "best"]
    direction: Literal["minimize", "maximize"] | None = None
    lattice: LatticeSection
    collision: Spec
    flow: Spec | None = None
    data: Spec
    network: Spec
    symmetry: SymmetrySection
    conservation: ConservationSection
    model: ModelSection
    unrolling: Unrolling = Unrolling()
    objective: str | dict[str, Spec | None] | None = None  # type: ignore[assignment]
    optimizer: Spec
    scheduler: Spec
    recipe: Recipe
    trainer: TrainerSection
    rollouts: Rollouts
    callbacks: dict[str, Spec | None]
    logger: Logger
    loggers: dict[str, Spec | None]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tau_range and self.tau_range[0] >= self.tau_range[1]:
            raise ValueError(f"tau_range={list(self.tau_range)} must run from low to high")
        recipe, data = self.recipe, self.data
        lacks_size = data.get("name") in ("synthetic", "simulation") and data.get("size") is None
        if (recipe.unroll and "unroll" not in data) or (lacks_size and not recipe.pairs):
            raise ValueError(
                f"recipe={recipe.name} does not fit data={data.get('name')}. It is for "
                f"trajectories, as in experiment={'closure' if recipe.unroll else 'stencil'}"
            )
        if self.model.head == "softmax" and self.model.scaling is False:
            raise ValueError(
                "model.head=softmax sums to 1 at any density, so it needs model.scaling=true"
            )
        refuse_unused_flow(self.flow, self.data)
        return self
