"""A mixture of flows on a fine grid, for an operator to follow from start to end."""

from pathlib import Path

from pydantic import BaseModel, NonNegativeInt

from lbmlearn.data.sources.base import SOURCES, Request
from lbmlearn.data.sources.fine_runs import FIRST_SEEDS, FineRuns, Grid, Refinement, terms_of
from lbmlearn.data.splits import Splits
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Window, Windows
from lbmlearn.errors import InputError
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
    With `each_wave` it counts every wave that grows, and otherwise the worst in each stream.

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
        each_wave: bool = False,
        ridge: NonNegative = 0.0,
        perturbed_boxes: NonNegativeInt = 0,
        cache: Path = Path("outputs/cache"),
    ) -> None:
        self.runs = {"train": train, "validation": validation, "test": test}
        super().__init__(refine, cache)
        self.over_tau, self.grid, self.stride = over_tau or {}, grid, stride
        self.perturbed_boxes = perturbed_boxes
        schedule = {"speeds": stable_speeds, "taus": stable_taus, "strict_from": strict_from}
        self.terms = terms_of(energy, ridge, growth, stable_speed, each_wave=each_wave, **schedule)

    def load(self, request: Request) -> Splits[Windows]:
        train, validation, test = (Windows(self._windows(request, part)) for part in self.runs)
        boxes = {"name": "energy_rise", "boxes": self.perturbed_boxes, "seed": request.seed}
        terms = [*self.terms, boxes] if self.perturbed_boxes else self.terms
        return Splits(train, validation, test, request.teacher.tau, terms=terms)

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
            loss = run.weight, run.stride or self.stride, run.first_epoch
            windows.append(Window(reference, 0, reference.last, *loss))
        return windows

    def _reference(self, request: Request, run: WeightedFlow, seed: int) -> Reference:
        (low, high), tau = request.taus, run.tau or request.teacher.tau
        if not low <= tau <= high:
            raise InputError(f"tau={tau:g} is outside the operator's range, {low:g} to {high:g}")
        flow = {"size": self.grid, **(run.model_extra or {})}
        return self.reference(request, flow, tau, seed, run.refine)
