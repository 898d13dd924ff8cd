"""A flow over time, as a coarse grid sees it."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import torch
from torch import Tensor

from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data import fingerprint
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.field import Field, TensorField, density_and_velocity
from lbmlearn.lbm.flows.free import FreeFlow
from lbmlearn.lbm.solver import Stepper
from lbmlearn.memory import require_memory

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trajectory:
    """Density and velocity at some times, `(times, *shape, 1 + d)`. NaN past a blow-up."""

    fields: Tensor

    @property
    def u(self) -> Tensor:
        return self.fields[..., 1:]

    @property
    def diverged(self) -> bool:
        return not self.fields[-1].isfinite().all()

    def errors(self, reference: Trajectory) -> Tensor:
        """The relative L2 error of the velocity at each time but the first."""
        return velocity_error(self.u[1:], reference.u[1:]).nan_to_num(torch.inf, torch.inf)


def velocity_error(u: Tensor, reference: Tensor) -> Tensor:
    return (spectral.energy(u - reference) / spectral.energy(reference)).sqrt()


def states(stepper: Stepper, f: Tensor, times: Sequence[int]) -> Iterator[Field]:
    """The stepper at each of `times`, from `f` at the first, until its state turns unphysical."""
    stepper.load(TensorField(stepper.lattice, f), times[0])
    yield stepper
    for now, then in pairwise(times):
        if stepper.run(then - now) < then - now:
            return
        yield stepper


def sample(flow: FreeFlow, run: Iterable[Field], count: int) -> Trajectory:
    """What the grid of `flow` holds of `count` states on any grid."""
    d = flow.lattice.d
    require_memory(4 * count * (1 + d) * math.prod(flow.shape), f"keeping flow.steps={flow.steps}")
    fields = torch.full((count, *flow.shape, 1 + d), torch.nan, dtype=torch.float64)
    for field, state in zip(fields, run, strict=False):
        field.copy_(flow.domain.restrict(state.map(density_and_velocity)))
    return Trajectory(fields)


def check_refinement(flow: FreeFlow, refine: float) -> None:
    """Refuse a grid, `refine` times finer, whose steps would miss the snapshots of `flow`."""
    if flow.links is not None and refine % 1:
        raise InputError(f"between walls, a grid must be a whole multiple of {flow.scales.size}")
    if (refine * flow.interval) % 1:
        raise InputError(
            f"a grid of {refine * flow.scales.size:g} cells meets the snapshots of one of "
            f"{flow.scales.size} at no whole step. Choose a simpler ratio"
        )


def times_of(flow: FreeFlow, snapshots: Iterable[int], refine: float = 1) -> list[int]:
    """The steps at which a grid `refine` times finer reaches these snapshots of `flow`."""
    check_refinement(flow, refine)
    return [round(refine * flow.interval) * snapshot for snapshot in snapshots]


@torch.no_grad()
def record(flow: FreeFlow, collision: Collision, engine: Engine, refine: float = 1) -> Trajectory:
    """Run `flow`, at the tau that it needs, on a grid `refine` times finer, and filter it back."""
    fine, times = (
        flow.refined(refine),
        times_of(flow, range(flow.steps // flow.interval + 1), refine),
    )
    stepper = make_stepper(fine, collision.at_tau(fine.scales.tau), engine)
    start = fine.initial().to(next(collision.buffers(), flow.lattice.w).device)
    return sample(flow, states(stepper, start, times), len(times))


@dataclass(frozen=True)
class Reference:
    """A coarse flow, and what `teacher` makes of it on a grid `refine` times finer.

    The fine run is made when it is first needed, and kept in `cache` under all that it depends on.
    """

    flow: FreeFlow
    teacher: Collision
    refine: float
    engine: Engine
    cache: Path

    @property
    def last(self) -> int:
        """The number of its last snapshot."""
        return self.flow.steps // self.flow.interval

    @cached_property
    def trajectory(self) -> Trajectory:
        def compute() -> Arrays:
            scales = self.flow.refined(self.refine).scales
            log.info(
                "Running a reference: %s, %s. It is kept in %s", self.flow.name, scales, self.cache
            )
            run = record(self.flow, self.teacher, self.engine, self.refine)
            if run.diverged:
                raise InputError(
                    f"the reference run diverges ({scales}). "
                    "Refine its grid, or lower the Reynolds number"
                )
            return {"fields": run.fields.numpy()}

        stored = cached_arrays(self.cache, "reference", self.key, compute)
        return Trajectory(torch.from_numpy(stored["fields"]))

    @cached_property
    def key(self) -> list[object]:
        return [fingerprint.of_flow(self.flow), fingerprint.of_collision(self.teacher), self.refine]

    def follow(self, collision: Collision, refine: float = 1) -> Trajectory:
        """The run of `collision` on the coarse grid, or on one `refine` times finer."""
        return record(self.flow, collision, self.engine, refine)

    def error(self, collision: Collision) -> float:
        return self.follow(collision).errors(self.trajectory).mean().item()

    def state(self, index: int) -> Tensor:
        """Coarse populations with the filtered density and velocity of a time."""
        field = self.trajectory.fields[index]
        return self.flow.populations(field[..., 1:], field[..., :1])
