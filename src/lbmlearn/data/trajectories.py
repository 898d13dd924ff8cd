"""A periodic flow over time, as a coarse grid sees it."""

from __future__ import annotations

import copy
import logging
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows.periodic import PeriodicFlow
from lbmlearn.memory import require_memory

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trajectory:
    """Density and velocity every `flow.interval` steps, `(times, n, n, 3)`. NaN past a blow-up."""

    fields: Tensor
    seconds: float
    """The time spent in the solver."""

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
    return (u - reference).flatten(-3).norm(dim=-1) / reference.flatten(-3).norm(dim=-1)


@torch.no_grad()
def record(flow: PeriodicFlow, collision: Collision, engine: Engine, refine: int = 1) -> Trajectory:
    """Run `flow`, at the tau that it needs, on a grid `refine` times finer, and filter it back."""
    fine, size, count = flow.refined(refine), flow.scales.size, flow.steps // flow.interval + 1
    require_memory(4 * count * 3 * size**2, f"keeping flow.steps={flow.steps}")
    collision = copy.copy(collision)
    collision.tau = fine.scales.tau
    stepper, steps = make_stepper(fine, collision, engine), refine * flow.interval
    fields = torch.full((count, size, size, 3), torch.nan, dtype=torch.float64)
    f, seconds = fine.initial().to(next(collision.buffers(), fields).device), 0.0
    for index in range(count):
        if index:
            started = time.perf_counter()
            f, done = stepper.advance(f, steps)
            seconds += time.perf_counter() - started
            if done < steps:
                break
        rho, momentum = flow.lattice.moments(f.cpu())
        state = torch.cat([rho, momentum / rho], -1)
        fields[index] = spectral.coarsen(state, size) if refine > 1 else state
    return Trajectory(fields, seconds)


@dataclass(frozen=True)
class Reference:
    """A coarse flow, and what `teacher` makes of it on a grid `refine` times finer.

    The fine run is made when it is first needed, and kept in `cache` under all that it depends on.
    """

    flow: PeriodicFlow
    teacher: Collision
    refine: int
    engine: Engine
    cache: Path

    @cached_property
    def trajectory(self) -> Trajectory:
        def compute() -> Arrays:
            log.info("Running a reference: %s", self.flow.refined(self.refine).scales)
            run = record(self.flow, self.teacher, self.engine, self.refine)
            if run.diverged:
                raise InputError(
                    f"the reference run diverges ({self.flow.refined(self.refine).scales}). "
                    "Refine its grid, or lower the Reynolds number"
                )
            return {"fields": run.fields.numpy(), "seconds": np.asarray(run.seconds)}

        stored = cached_arrays(self.cache, "reference", self.key, compute)
        return Trajectory(torch.from_numpy(stored["fields"]), float(stored["seconds"]))

    @property
    def key(self) -> list[object]:
        def settings(thing: object) -> dict[str, object]:
            return {k: v for k, v in vars(thing).items() if type(v) in (int, float, str)}

        flow, teacher = self.flow, self.teacher
        constants = [buffer.tolist() for buffer in teacher.buffers()]
        return [
            *(flow.name, settings(flow), vars(flow.scales), self.refine),
            *(teacher.name, settings(teacher) | {"tau": None}, constants),
        ]

    def follow(self, collision: Collision) -> Trajectory:
        """The run of `collision` on the coarse grid."""
        return record(self.flow, collision, self.engine)

    def error(self, collision: Collision) -> float:
        return self.follow(collision).errors(self.trajectory).mean().item()

    def state(self, index: int) -> Tensor:
        """Coarse populations with the filtered density and velocity of a time."""
        rho, u = self.trajectory.fields[index].split([1, 2], -1)
        return spectral.populations(self.flow.lattice, rho, u, self.flow.scales.tau)
