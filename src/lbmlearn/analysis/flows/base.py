"""The measures that hold for any flow, and the registry that finds those of a given one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from matplotlib.figure import Figure
from torch import Tensor

from lbmlearn.analysis.averages import TimeAverages
from lbmlearn.analysis.benchmark import Curves
from lbmlearn.analysis.plots import in_plane, series_figure, speed_figure
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.solver import Rollout
from lbmlearn.registry import import_modules_of

F = TypeVar("F", bound=Flow)
C = TypeVar("C", bound=type)
Runs = Mapping[str, Rollout]
"""One run, or a control and a run, by label."""
Figures = dict[str, Callable[[], Figure]]

EARLY_STEPS = 100
_AT_REST = 1e-8  # of its speed: what is left of a flow below this is mostly round-off


@dataclass(frozen=True)
class FlowRun:
    """A rollout, with `measured` states: its first and last, and two between if it got that far."""

    run: Rollout
    start: Tensor
    end: Tensor
    early: Tensor | None
    """The state after `EARLY_STEPS`."""
    late: Tensor | None


def field_error(flow: Flow, f: Tensor, control: Tensor) -> float:
    """The relative L2 distance between two velocity fields."""
    u, reference = (flow.lattice.velocity(state.cpu())[flow.fluid] for state in (f, control))
    scale = reference.norm().clamp_min(_AT_REST * flow.scales.speed * math.sqrt(len(u)))
    return ((u - reference).norm() / scale).item()


def relative_error(value: float, control: float) -> float:
    return abs(value / control - 1) if control else math.inf


class Measures(Generic[F]):
    """The errors, figures and curves by which runs of `flow` are judged.

    This class has those of any flow, and a subclass adds what is known of one.
    """

    limits: ClassVar[Mapping[str, float]] = {"field_error": 0.05, "mass_error": 0.01}
    """An operator follows the flow if each of these `errors` is below its limit."""
    early: ClassVar[tuple[str, ...]] = ()
    """The errors that stand if the run diverges later. All others are then infinite."""
    peak: ClassVar[float] = 1.0
    """About the largest speed in the flow, over its `speed`."""

    is_resolved: ClassVar[bool] = False
    """Whether its grid holds all of the flow, so that even a closure is judged on that grid."""

    def __init__(self, flow: F) -> None:
        self.flow = flow

    @classmethod
    def defaults(cls, lattice: Lattice) -> Mapping[str, float]:
        """The scales that a benchmark prefers to the flow's own."""
        return {}

    def errors(self, trial: FlowRun, control: FlowRun) -> dict[str, float]:
        ours, theirs = (t.end.cpu()[self.flow.fluid].sum().item() for t in (trial, control))
        return {
            "field_error": field_error(self.flow, trial.end, control.end),
            "mass_error": relative_error(ours, theirs),
        }

    def unclear(self, control: Rollout) -> tuple[str, ...]:
        """The errors that say little in this case, and so are reported but not judged."""
        return ()

    def fluctuates(self, run: Rollout) -> bool:
        """Whether the run has reached a stationary state that is not steady."""
        return TimeAverages.of(self.flow, run) is not None

    def accuracy(self, run: Rollout) -> dict[str, float]:
        """The errors of a finished `run`, by name, against an analytic or published solution."""
        return {}

    def figures(self, runs: Runs) -> Figures:
        return {"speed": partial(self.speed, runs), "history": partial(self.history, runs)}

    def curves(self, run: Rollout, control: Rollout) -> Curves:
        """Functions, by name, that give columns of numbers on a `run` and its `control`. The first
        column is the x axis, the same for every operator, so that seeds can be averaged."""
        return {}

    def speed(self, runs: Runs) -> Figure:
        planes = {label: in_plane(self.flow, u) for label, u in self.velocities(runs).items()}
        return speed_figure(planes, self.title)

    def history(self, runs: Runs) -> Figure:
        return series_figure(self.flow, runs)

    @property
    def title(self) -> str:
        plane = ", halfway along z" if self.flow.lattice.d == 3 else ""
        return f"{self.flow.name}, Re = {self.flow.scales.reynolds:.5g}{plane}"

    def velocities(self, runs: Runs) -> dict[str, Tensor]:
        """The last velocity of each run, under a label that says when it was."""
        return {_dated(label, run): run.velocity(self.flow) for label, run in runs.items()}

    def ends(self, runs: Runs) -> dict[str, Tensor]:
        """The last `measured` populations of each run, under a label that says when."""
        return {
            _dated(label, run): self.flow.measured(run.f.cpu(), run.steps)
            for label, run in runs.items()
        }

    def summary(self, run: Rollout) -> dict[str, float]:
        return self.flow.summarise(run.times, run.series)


def _dated(label: str, run: Rollout) -> str:
    return f"{label}, {'diverged after ' if run.diverged else ''}step {run.steps}"


class MeasuresRegistry:
    """A flow gets the measures of its own class, or else of its nearest base class."""

    def __init__(self) -> None:
        self._classes: dict[type, type[Measures[Any]]] = {Flow: Measures}

    def register(self, kind: type[Flow]) -> Callable[[C], C]:
        def decorate(cls: Any) -> Any:
            self._classes[kind] = cls
            return cls

        return decorate

    def __getitem__(self, kind: type[Flow]) -> type[Measures[Any]]:
        import_modules_of(__package__)
        return next(self._classes[base] for base in kind.__mro__ if base in self._classes)

    def of(self, flow: F) -> Measures[F]:
        return self[type(flow)](flow)


MEASURES = MeasuresRegistry()
