"""A mixture of periodic flows on a fine grid, for an operator to follow from start to end."""

from pathlib import Path

from pydantic import BaseModel, NonNegativeInt

from lbmlearn.data.sources.base import SOURCES, Request
from lbmlearn.data.sources.fine_runs import FIRST_SEEDS, FineRuns, Grid, Refinement
from lbmlearn.data.splits import Splits
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import StabilityPenalty, WallPenalty, Window, Windows
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import spread_taus
from lbmlearn.registry import Count, NonNegative, Positive, Tau


class WeightedFlow(BaseModel, extra="allow"):
    """A flow's name and options, beside its weight in the loss. Its tau and the refinement of its
    reference are by default the operator's and the mixture's, and so is its stride."""

    tau: Tau | None = None
    refine: Refinement | None = None
    stride: Count | None = None
    weight: Positive = 1.0
    first_epoch: NonNegativeInt = 0


Runs = dict[str, WeightedFlow | None]


@SOURCES.register("mixture")
class Mixture(FineRuns):
    """Whole fine runs of several flows. A flow of None is left out.

    Each seed draws training fields of its own. No wave may grow in a uniform stream, at
    `stable_speeds` speeds up to `stable_speed`, and `stable_taus` taus from the lowest to the
    highest. No energy may rise in so many `perturbed_boxes`. The options `energy`, `growth` and
    `ridge` are weights in the loss. From the epoch `strict_from` on, `growth` counts tenfold.

    The runs of `over_tau` train too, but only those whose tau is in the operator's range.
    """

    def __init__(
        self,
        *,
        train: Runs,
        validation: Runs,
        test: Runs,
        over_tau: Runs | None = None,
        grid: Grid = 64,
        refine: Refinement = 4,
        stride: Count = 3,
        energy: NonNegative = 0.0,
        stable_speed: Positive | None = None,
        stable_speeds: Count = 1,
        stable_taus: Count = 1,
        growth: Positive = 3.0,
        strict_from: NonNegativeInt | None = None,
        ridge: NonNegative = 0.0,
        perturbed_boxes: NonNegativeInt = 0,
        cache: Path = Path("outputs/cache"),
    ) -> None:
        self.runs = {"train": train, "validation": validation, "test": test}
        self.over_tau, self.perturbed_boxes = over_tau or {}, perturbed_boxes
        super().__init__(grid, refine, cache)
        self.stride, self.energy = stride, energy
        self.stable_speed, self.stable_speeds = stable_speed, stable_speeds
        self.stable_taus, self.growth, self.ridge = stable_taus, growth, ridge
        self.strict_from = strict_from

    def load(self, request: Request) -> Splits[Windows]:
        train, validation, test = (self._windows(request, part) for part in self.runs)
        first = FIRST_SEEDS["penalty"] + request.seed * self.perturbed_boxes
        seeds = range(first, first + self.perturbed_boxes)
        walls = WallPenalty(request.taus, seeds) if seeds else None
        penalised = Windows(train, self._stability(request), self.ridge, walls)
        return Splits(penalised, Windows(validation), Windows(test), request.teacher.tau)

    def _stability(self, request: Request) -> StabilityPenalty | None:
        if not self.stable_speed:
            return None
        shares = (n / self.stable_speeds for n in range(1, self.stable_speeds + 1))
        speeds = [share * self.stable_speed for share in shares]
        taus = spread_taus(*request.taus, self.stable_taus)
        return StabilityPenalty(speeds, taus, self.growth, self.strict_from)

    def _windows(self, request: Request, part: str) -> list[Window]:
        runs = {f"{part}.{name}": run for name, run in self.runs[part].items() if run}
        for name, run in self.over_tau.items() if part == "train" else ():
            if run and request.taus[0] <= (run.tau or request.teacher.tau) <= request.taus[1]:
                runs[f"over_tau.{name}"] = run
        if not runs:
            raise InputError(f"data.{part} needs at least one flow")
        first = request.seed * len(runs) if part == "train" else 0
        windows = []
        for number, (name, run) in enumerate(runs.items(), first):
            seed = FIRST_SEEDS[part] + number % FIRST_SEEDS["validation"]
            try:
                reference = self._reference(request, run, seed)
            except InputError as error:
                raise InputError(f"data.{name}: {error}") from None
            loss = run.weight, run.stride or self.stride, self.energy, run.first_epoch
            windows.append(Window(reference, 0, reference.last, *loss))
        return windows

    def _reference(self, request: Request, run: WeightedFlow, seed: int) -> Reference:
        (low, high), tau = request.taus, run.tau or request.teacher.tau
        if not low <= tau <= high:
            raise InputError(f"tau={tau:g} is outside the operator's range, {low:g} to {high:g}")
        reference = self.reference(request, run.model_extra or {}, tau, seed, run.refine)
        if (flow := reference.flow).steps < flow.interval:
            raise InputError(f"steps={flow.steps} ends before the first snapshot, {flow.interval}")
        return reference
