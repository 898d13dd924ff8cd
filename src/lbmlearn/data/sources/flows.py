"""Windows of fine runs of any flows, for an operator to follow on the coarse grid."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeInt

from lbmlearn.data.sources.base import SOURCES, Request
from lbmlearn.data.sources.fine_runs import FIRST_SEEDS, FineRuns, Refinement
from lbmlearn.data.splits import Splits
from lbmlearn.data.trajectories import Reference, Stretch
from lbmlearn.data.windows import Window, Windows
from lbmlearn.errors import InputError
from lbmlearn.lbm.flows.base import Solver
from lbmlearn.lbm.flows.building import is_seeded
from lbmlearn.registry import Count, as_spec

Choice = str | dict[str, Any]
Fields = Annotated[int, Field(ge=1, le=1000)]

_SHARES = {"train": (0, 0.7), "validation": (0.7, 0.85), "test": (0.85, 1)}  # of a single run
_SAME_TAU = 1e-9


@SOURCES.register("flows")
class FlowWindows(FineRuns):
    """Windows of any flows. Each epoch draws `size` of `unroll` steps, after a `lead_in` with no
    gradient. With two numbers as `unroll`, they lengthen from the first to the second over the
    epochs.

    A flow with a seed gives `fields` runs for training, and others for validation and the test. Any
    other has one run, whose first 70% train, 15% validate and the last 15% test. Over a range of
    tau, the training runs are spread over it. No run counts before the step `spin_up`, which is by
    default its flow's own, as is the `solver` of the fine runs: `lbm` or `spectral`.
    """

    default_tau: ClassVar[float | None] = None

    def __init__(
        self,
        *,
        flow: Choice | list[Choice],
        refine: Refinement = 4,
        solver: Solver | None = None,
        fields: Fields = 8,
        validation_fields: Fields = 1,
        test_fields: Fields = 4,
        size: Count = 24,
        unroll: Count | tuple[Count, Count] = 80,
        lead_in: NonNegativeInt = 0,
        spin_up: NonNegativeInt | None = None,
        stride: Count = 1,
        cache: Path = Path("outputs/cache"),
    ) -> None:
        super().__init__(refine, cache, spin_up, solver)
        self.flows = [as_spec(one) for one in (flow if isinstance(flow, list) else [flow])]
        self.counts = {"train": fields, "validation": validation_fields, "test": test_fields}
        self.size, self.lead_in, self.stride = size, lead_in, stride
        self.unroll = (unroll, unroll) if isinstance(unroll, int) else unroll
        if not self.flows:
            raise InputError("data.flow needs at least one flow")
        if self.unroll[0] > self.unroll[1]:
            raise InputError(f"data.unroll={list(self.unroll)} must run from short to long")

    def load(self, request: Request) -> Splits[Windows]:
        runs: dict[str, list[Reference]] = {part: [] for part in self.counts}
        for number, flow in enumerate(self.flows):
            for part, reference in self._runs(request, flow, number):
                runs[part].append(reference)
        validation, test = (
            Windows([Window(run, 0, run.last) for run in runs[part]]) for part in list(runs)[1:]
        )
        tau = self._tau(request, [run for part in runs.values() for run in part])
        return Splits(self._windows(request, runs["train"]), validation, test, tau, drawn=self.size)

    def _windows(self, request: Request, runs: Sequence[Reference]) -> Windows:
        """Every window that the runs hold. Each run is as likely to be drawn as any other."""
        firsts = [self._first_window(run) for run in runs]
        most = max(first.reference.last - first.last + 1 for first in firsts)
        count = max(most, -(-self.size // len(runs)))
        return Windows(
            [
                replace(window, first=first, last=first + window.last)
                for window in firsts
                for first in np.linspace(0, window.reference.last - window.last, count)
                .round().astype(int).tolist()
            ]
        )  # fmt: skip

    def _first_window(self, run: Reference) -> Window:
        lead_in, shortest, span = (-(-n // run.interval) for n in (self.lead_in, *self.unroll))
        if lead_in + span > run.last:
            after = f" after data.lead_in={self.lead_in}" if lead_in else ""
            raise InputError(
                f"data.unroll={self.unroll[1]}{after} is longer than a run of {run.flow.name}, "
                f"{run.last * run.interval} steps"
            )
        return Window(run, 0, lead_in + span, 1.0, self.stride, lead_in=lead_in, shortest=shortest)

    def _runs(
        self, request: Request, flow: Mapping[str, Any], number: int
    ) -> Iterator[tuple[str, Reference]]:
        """The references of the flow with this `number`, each with its part of the data."""
        flow, (low, high) = dict(flow), request.taus
        own, has_reynolds = flow.pop("tau", None), flow.get("reynolds") is not None
        is_open = has_reynolds if request.tau_range else request.estimate_tau
        tau = own or (None if is_open else request.teacher.tau)
        taus = {part: [tau] * count for part, count in self.counts.items()}
        if request.tau_range and tau and not own:
            spread = 0.5 + np.geomspace(low - 0.5, high - 0.5, self.counts["train"])
            taus["train"] = [round(x, 12) for x in spread.tolist()]
        wholes: dict[float | None, Reference] = {}
        for part, (begin, end) in _SHARES.items():
            if is_seeded(flow):
                for field, x in enumerate(taus[part], number * self.counts[part]):
                    seed = FIRST_SEEDS[part] + field % FIRST_SEEDS["validation"]
                    yield part, self.reference(request, flow, x, seed)
                continue
            for x in dict.fromkeys(taus[part]):
                whole = wholes.setdefault(x, self.reference(request, flow, x))
                yield part, Stretch.of(whole, round(begin * whole.last), round(end * whole.last))

    def _tau(self, request: Request, runs: Sequence[Reference]) -> float:
        """The tau that the data stand for, which every run's must be, or else lie in the range."""
        tau = request.teacher.tau
        if request.estimate_tau and not request.tau_range:
            tau = runs[0].flow.scales.tau
        low, high = request.tau_range or (tau, tau)
        for flow in (run.flow for run in runs):
            if not low - _SAME_TAU <= flow.scales.tau <= high + _SAME_TAU:
                wanted = f"{low:g}" if low == high else f"from {low:g} to {high:g}"
                raise InputError(
                    f"flow={flow.name} has tau={flow.scales.tau:g}, and the others {wanted}. "
                    "Give all flows one `tau`, or a `tau_range` that holds each one's"
                )
        return tau
