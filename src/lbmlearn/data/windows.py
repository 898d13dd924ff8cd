"""Stretches of filtered fine runs, which an operator must follow on the coarse grid."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.data.trajectories import Reference, sample, states
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.field import Field
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import CS2, Lattice
from lbmlearn.lbm.scheme import Scheme


@dataclass(frozen=True)
class Window:
    """A stretch of a reference, from its snapshot `first` to its snapshot `last`."""

    reference: Reference
    first: int
    last: int
    weight: float = 1.0
    """The factor on its residuals."""
    stride: int = 3
    """Residuals are taken at every so many snapshots, back from the last."""
    first_epoch: int = 0
    """The epoch from which its residuals count, when other windows have led near a minimum."""
    lead_in: int = 0
    """The number of its first snapshots that pass with no residual and no gradient."""
    shortest: int | None = None
    """The snapshots after the lead-in that it has in the first epoch, if it is to lengthen."""

    @property
    def steps(self) -> int:
        return (self.last - self.first) * self.reference.interval

    @property
    def length(self) -> int:
        """The number of its snapshots after the lead-in."""
        return self.last - self.first - self.lead_in

    @property
    def snapshots(self) -> range:
        """The snapshots at which residuals are taken."""
        return range(self.last, self.first + self.lead_in, -self.stride)[::-1]

    def times(self, steps_back: int = 0, refine: float = 1) -> list[int]:
        """The steps from its start to each of `snapshots`, and to the `steps_back` before each."""
        ends = (self.reference.steps_between(self.first, n, refine) for n in self.snapshots)
        return [max(0, end - back) for end in ends for back in range(steps_back, -1, -1)]

    def cut(self, length: int) -> Window:
        """A copy of the window with `length` snapshots after its lead-in."""
        return replace(self, last=self.first + self.lead_in + length)

    def grown(self, progress: float) -> Window:
        """The window at a share `progress` of the training. Its length grows geometrically."""
        shortest = self.shortest or self.length
        return self.cut(round(shortest * (self.length / shortest) ** progress))


@dataclass(frozen=True)
class WindowRun:
    """What an operator made of a window, beside the fine run. Velocities are in lattice units."""

    window: Window
    fields: Tensor
    """The density and the velocity in the steps up to each snapshot, `(snapshots, steps_back + 1,
    *shape, 1 + d)`."""

    @property
    def history(self) -> Tensor:
        """The operator's velocity in the steps up to each snapshot, `(snapshots, steps_back + 1,
        *shape, d)`."""
        return self.fields[..., 1:]

    @property
    def u(self) -> Tensor:
        """The operator's velocity at each snapshot, `(snapshots, *shape, d)`."""
        return self.history[:, -1]

    @property
    def target(self) -> Tensor:
        """The fine run's velocity at each snapshot, on the coarse grid: `(snapshots, *shape,
        d)`."""
        return self.target_fields[..., 1:]

    @property
    def target_fields(self) -> Tensor:
        """The fine run's density and velocity, `(snapshots, *shape, 1 + d)`."""
        return self.window.reference.trajectory.fields[list(self.window.snapshots)].to(self.fields)

    @property
    def flow(self) -> Flow:
        """The flow on the coarse grid, with its `scales`, `shape` and `fluid`."""
        return self.window.reference.flow

    def until(self, steps: int) -> WindowRun:
        """The run up to `steps` after the lead-in, but at least to its first snapshot."""
        window, snapshots = self.window, self.window.snapshots
        limit = window.first + window.lead_in + steps / window.reference.interval
        count = max(1, sum(snapshot <= limit for snapshot in snapshots))
        return WindowRun(replace(window, last=snapshots[count - 1]), self.fields[:count])

    @property
    def blew_up(self) -> bool:
        """Whether some cell's velocity is no number, or has passed the speed of sound."""
        return not bool((self.history.square().sum(-1) < CS2).all())


class WindowRollout:
    """Runs a collision along a window without a gradient, again and again as its weights change.

    The lead-in is run once, with the weights that the collision has now. On a grid `refine` times
    finer, the window must begin with its reference.
    """

    def __init__(
        self, window: Window, collision: Scheme, refine: float = 1, steps_back: int = 0
    ) -> None:
        reference, like = window.reference, next(collision.buffers(), collision.lattice.w)
        flow = reference.flow.refined(refine)
        self._window, self._flow, self.tau = window, flow, flow.scales.tau
        self._stepper = make_stepper(flow, collision.at_tau(self.tau), reference.engine, live=True)
        start = reference.state(window.first) if refine == 1 else reference.start_on(refine)
        first = reference.time(window.first, refine)
        led = reference.steps_between(0, window.lead_in, refine)
        self._start = (
            self._stepper.advance(start.to(like), led, first)[0] if led else start.to(like)
        )
        self._wanted = [first + max(led, time) for time in window.times(steps_back, refine)]
        self._times = sorted({first + led, *self._wanted})

    def states(self) -> Iterator[Field]:
        """The state after the lead-in and at each later time, up to a blow-up."""
        return states(self._stepper, self._start, self._times)

    def run(self) -> WindowRun:
        """Run the window with the present weights. The fields are NaN past a blow-up."""
        window, skipped = self._window, int(self._times[0] not in self._wanted)
        later, times = itertools.islice(self.states(), skipped, None), self._times[skipped:]
        seen = sample(window.reference.flow, self._flow, later, times).fields
        seen = seen if times == self._wanted else seen[[times.index(time) for time in self._wanted]]
        return WindowRun(window, seen.unflatten(0, (len(window.snapshots), -1)))


class Windows:
    """Samples for training through the solver. It is no dataclass, so that Lightning passes it
    through as it is, whatever the device and the precision."""

    kind: ClassVar = "trajectories"
    metric: ClassVar = "velocity_error"

    def __init__(self, items: Sequence[Window]) -> None:
        self.items = items

    @staticmethod
    def from_batch(batch: object) -> Windows:
        if not isinstance(batch, Windows):
            raise InputError(f"a batch must be Windows, not a {type(batch).__name__}")
        return batch

    def as_batch(self) -> Windows:
        return self

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, rows: slice | Tensor) -> Windows:
        if isinstance(rows, slice):
            return Windows(self.items[rows])
        return Windows([self.items[n] for n in rows.tolist()])

    @property
    def references(self) -> list[Reference]:
        return [window.reference for window in self.whole_runs()]

    def whole_runs(self) -> list[Window]:
        """One window on each reference, from its start to its end."""
        distinct = {id(item.reference): item for item in self.items}.values()
        return [
            item
            if item.length == item.reference.last
            else Window(item.reference, 0, item.reference.last)
            for item in distinct
        ]

    def split(self, size: int) -> list[Windows]:
        return [self[start : start + size] for start in range(0, len(self), size)]

    def error(self, collision: Collision) -> float:
        """The velocity error over the whole of each run, averaged over times and runs."""
        return fmean(reference.error(collision) for reference in self.references)

    @torch.no_grad()
    def extent(self, lattice: Lattice, collision: Collision | None = None) -> tuple[float, float]:
        """The largest speed and f_neq in the references' first and fastest states and, with
        `collision`, in its rollouts of the windows."""
        given = (x.state(n) for x in self.references for n in {0, x.fastest})
        runs = (WindowRollout(item, collision).states() for item in self.items if collision)
        made = (state.whole() for run in runs for state in run)
        speeds, f_neq = zip(*map(lattice.extent, itertools.chain(given, made)), strict=True)
        return max(speeds), max(f_neq)
