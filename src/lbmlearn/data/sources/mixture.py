"""A mixture of periodic flows on a fine grid, for an operator to follow from start to end."""

from pathlib import Path

from pydantic import BaseModel

from lbmlearn.data.sources.base import SOURCES, Request
from lbmlearn.data.sources.fine_runs import FIRST_SEEDS, FineRuns, Grid, Refinement
from lbmlearn.data.splits import Splits
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import StabilityPenalty, Window, Windows
from lbmlearn.errors import InputError
from lbmlearn.registry import Count, NonNegative, Positive, Tau


class WeightedFlow(BaseModel, extra="allow"):
    """A flow's name and options, beside its weight in the loss. Its tau and the refinement of its
    reference are by default the operator's and the mixture's."""

    tau: Tau | None = None
    refine: Refinement | None = None
    weight: Positive = 1.0


Runs = dict[str, WeightedFlow | None]


@SOURCES.register("mixture")
class Mixture(FineRuns):
    """Whole fine runs of several flows. A flow of None is left out.

    Each seed draws training fields of its own. No wave may grow in a uniform stream of
    `stable_speed`, at the lowest tau. `energy`, `growth` and `ridge` are weights in the loss.
    """

    def __init__(
        self,
        *,
        train: Runs,
        validation: Runs,
        test: Runs,
        grid: Grid = 64,
        refine: Refinement = 4,
        stride: Count = 3,
        energy: NonNegative = 0.0,
        stable_speed: Positive | None = None,
        growth: Positive = 3.0,
        ridge: NonNegative = 0.0,
        cache: Path = Path("outputs/cache"),
    ) -> None:
        self.runs = {"train": train, "validation": validation, "test": test}
        super().__init__(grid, refine, cache)
        self.stride, self.energy = stride, energy
        self.stable_speed, self.growth, self.ridge = stable_speed, growth, ridge

    def load(self, request: Request) -> Splits[Windows]:
        train, validation, test = (self._windows(request, part) for part in self.runs)
        lowest, _ = request.taus
        stability = (
            StabilityPenalty(self.stable_speed, lowest, self.growth) if self.stable_speed else None
        )
        parts = Windows(train, stability, self.ridge), Windows(validation), Windows(test)
        return Splits(*parts, request.teacher.tau)

    def _windows(self, request: Request, part: str) -> list[Window]:
        runs = {name: run for name, run in self.runs[part].items() if run}
        if not runs:
            raise InputError(f"data.{part} needs at least one flow")
        first = request.seed * len(runs) if part == "train" else 0
        windows = []
        for number, (name, run) in enumerate(runs.items(), first):
            seed = FIRST_SEEDS[part] + number % FIRST_SEEDS["validation"]
            try:
                reference = self._reference(request, run, seed)
            except InputError as error:
                raise InputError(f"data.{part}.{name}: {error}") from None
            windows.append(
                Window(reference, 0, reference.last, run.weight, self.stride, self.energy)
            )
        return windows

    def _reference(self, request: Request, run: WeightedFlow, seed: int) -> Reference:
        (low, high), tau = request.taus, run.tau or request.teacher.tau
        if not low <= tau <= high:
            raise InputError(f"tau={tau:g} is outside the operator's range, {low:g} to {high:g}")
        reference = self.reference(request, run.model_extra or {}, tau, seed, run.refine)
        if (flow := reference.flow).steps < flow.interval:
            raise InputError(f"steps={flow.steps} ends before the first snapshot, {flow.interval}")
        return reference
