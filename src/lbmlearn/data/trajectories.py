"""A flow over time, as a coarse grid sees it."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data import fingerprint
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.domain import Domain
from lbmlearn.lbm.field import Field, TensorField
from lbmlearn.lbm.flows.base import Flow, Solver
from lbmlearn.lbm.flows.building import build_field
from lbmlearn.lbm.incompressible import Spectral, require_periodic_cube
from lbmlearn.lbm.scheme import Scheme
from lbmlearn.lbm.solver import Stepper
from lbmlearn.lbm.spin_up import spun_up
from lbmlearn.memory import require_memory

log = logging.getLogger(__name__)

_ORDER = 4  # of the difference in time that tells a period-two mode from the flow's own change


@dataclass(frozen=True)
class Trajectory:
    """Density and velocity at some times, `(times, *shape, 1 + d)`. NaN past a blow-up."""

    fields: Tensor
    flicker: Tensor | None = None
    """At each time but the first, the part of the velocity that changes its sign at every step."""

    @property
    def u(self) -> Tensor:
        return self.fields[..., 1:]

    @property
    def diverged(self) -> bool:
        return not self.fields[-1].isfinite().all()

    def errors(self, reference: Trajectory) -> Tensor:
        """The relative L2 error of the velocity at each time but the first: the root mean square
        of that step's and of the next one's, in which a period-two mode has the other sign."""
        errors = velocity_error(self.u[1:], reference.u[1:])
        if self.flicker is not None:
            odd = velocity_error(self.u[1:] - 2 * self.flicker, reference.u[1:])
            errors = torch.hypot(errors, odd) / math.sqrt(2)
        return errors.nan_to_num(torch.inf, torch.inf)

    def correlations(self, reference: Trajectory, domain: Domain) -> Tensor:
        """The cosine between the two fields of vorticity, at each time."""
        ours, theirs = (domain.vorticity(x.u).flatten(1) for x in (self, reference))
        return torch.cosine_similarity(ours, theirs, eps=1e-300)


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


def sample(flow: Flow, fine: Flow, run: Iterable[Field], times: Sequence[int]) -> Trajectory:
    """What the grid of `flow` holds of the fluid in `run`, the states of `fine` at `times`."""
    shape = (len(times), *flow.shape, 1 + flow.lattice.d)
    require_memory(4 * math.prod(shape), f"keeping flow.steps={flow.steps}")
    fields = torch.full(shape, torch.nan, dtype=torch.float64)
    for field, state, time in zip(fields, run, times, strict=False):
        field.copy_(flow.domain.restrict(torch.cat(fine.moments(state, time), -1)))
    return Trajectory(fields)


def check_refinement(flow: Flow, refine: float) -> None:
    """Refuse a grid, `refine` times finer, whose steps would miss the snapshots of `flow`."""
    if flow.links is not None and refine % 1:
        raise InputError(f"between walls, a grid must be a whole multiple of {flow.scales.size}")
    if (refine * flow.snapshot_interval) % 1:
        raise InputError(
            f"a grid of {refine * flow.scales.size:g} cells meets the snapshots of one of "
            f"{flow.scales.size} at no whole step. Choose a simpler ratio"
        )


@dataclass(frozen=True)
class Reference:
    """A coarse flow, and what `teacher` makes of it on a grid `refine` times finer.

    Its snapshot 0 lies at the coarse step `begin`, and its last at `end` or just before. The fine
    run is made when it is first needed, and kept in `cache` under all that it depends on.
    """

    flow: Flow
    teacher: Collision
    refine: float
    engine: Engine
    cache: Path
    _: KW_ONLY
    begin: int = 0
    end: int | None = None
    """The coarse step at which it ends, by default the flow's last."""
    solver: Solver = "lbm"
    """What makes the fine run. With `spectral`, the `teacher` is only the control."""

    @staticmethod
    def of_flow(
        spec: Mapping[str, Any], tau: float | None, seed: int, teacher: Collision,
        refine: float, engine: Engine, cache: Path, spin_up: int | None = None,
        solver: Solver | None = None,
    ) -> Reference:  # fmt: skip
        """The reference of the flow `spec`, from the end of its spin-up on. Unless `spec` states
        its steps, that goes on for its `horizon` at the most."""
        flow = build_field(spec, teacher.lattice, tau, seed)
        interval, end = flow.snapshot_interval, flow.steps
        is_open = spec.get("steps") is None
        if spin_up is None:
            has_room = is_open and flow.spin_up < end
            spin_up = flow.spin_up if has_room else min(flow.spin_up, end // 2)
        elif is_open:
            end += spin_up
        if is_open:
            end = min(end, spin_up + flow.horizon)
        begin = interval * -(-spin_up // interval)
        if end < begin + interval:
            raise InputError(f"steps={end} ends before the first snapshot, {begin + interval}")
        chosen: Solver = solver or flow.solver
        if chosen == "spectral":
            require_periodic_cube(flow)
        return Reference(flow, teacher, refine, engine, cache, begin=begin, end=end, solver=chosen)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of a plain `Reference` like this one."""
        return {field.name: getattr(self, field.name) for field in fields(Reference)}

    @property
    def interval(self) -> int:
        """The coarse steps between two snapshots."""
        return self.flow.snapshot_interval

    @property
    def last(self) -> int:
        """The number of its last snapshot."""
        return ((self.end or self.flow.steps) - self.begin) // self.interval

    @property
    def fastest(self) -> int:
        """The number of the snapshot with the largest speed, if something drives the flow."""
        speeds = self.trajectory.u.norm(dim=-1).flatten(1).amax(1) if self.flow.is_driven else None
        return 0 if speeds is None else int(speeds.argmax())

    def steps_between(self, first: int, last: int, refine: float = 1) -> int:
        """The steps from one snapshot to another, on a grid `refine` times finer."""
        check_refinement(self.flow, refine)
        return round(refine * self.interval) * (last - first)

    def time(self, snapshot: int, refine: float = 1) -> int:
        """The step at which a grid `refine` times finer reaches a snapshot."""
        return round(refine * self.begin) + self.steps_between(0, snapshot, refine)

    @cached_property
    def trajectory(self) -> Trajectory:
        return Trajectory(self._recorded["fields"])

    @cached_property
    def key(self) -> list[object]:
        parts = fingerprint.of_flow(self.flow), fingerprint.of_scheme(self.scheme)
        return [*parts, self.refine, self.begin, self.last]

    @cached_property
    def boundaries(self) -> str:
        """References that have the same can run in one batch."""
        return fingerprint.of_boundaries(self.flow)

    @torch.no_grad()
    def follow(self, collision: Scheme, refine: float = 1) -> Trajectory:
        """The run of `collision` on the coarse grid, or on one `refine` times finer."""
        flow, order = self.flow.refined(refine), _ORDER if self.interval >= _ORDER else 0
        ends = [self.time(n, refine) for n in range(self.last + 1)]
        times = [ends[0], *(end - back for end in ends[1:] for back in range(order, -1, -1))]
        stepper = make_stepper(flow, collision.at_tau(flow.scales.tau), self.engine)
        start = self.start_on(refine).to(next(collision.buffers(), flow.lattice.w).device)
        seen = sample(self.flow, flow, states(stepper, start, times), times).fields
        steps = seen[1:].unflatten(0, (-1, order + 1))
        flicker = steps[..., 1:].diff(order, 1)[:, 0] / 2**order if order else None
        return Trajectory(torch.cat([seen[:1], steps[:, -1]]), flicker)

    def error(self, collision: Collision) -> float:
        return self.follow(collision).errors(self.trajectory).mean().item()

    def state(self, index: int) -> Tensor:
        """Coarse populations with the filtered density and velocity of a snapshot."""
        field = self.trajectory.fields[index]
        return self.flow.populations(field[..., 1:], field[..., :1], self.time(index))

    def start_on(self, refine: float) -> Tensor:
        """The populations at snapshot 0 on a grid `refine` times finer: the flow's own start, or
        after a spin-up what that grid holds of the fine run."""
        if not self.begin:
            return self.flow.refined(refine).initial()
        if refine == 1:
            return self.state(0)
        flow = self.flow.refined(refine)
        field = self._first_on(flow)
        return flow.populations(field[..., 1:], field[..., :1], self.time(0, refine))

    def _first_on(self, grid: Flow) -> Tensor:
        """What `grid` holds of the fine run's density and velocity at snapshot 0."""
        if "start" in self._recorded:
            return grid.domain.restrict(self._recorded["start"])
        return self._run(f"start_{grid.scales.size}", grid, 0)["fields"][0]

    @cached_property
    def scheme(self) -> Scheme:
        """What makes the fine run."""
        return Spectral(self.flow.lattice, 1.0) if self.solver == "spectral" else self.teacher

    @cached_property
    def _recorded(self) -> dict[str, Tensor]:
        return self._run("reference", self.flow, self.last)

    def _run(self, name: str, grid: Flow, last: int) -> dict[str, Tensor]:
        """The `fields` that `grid` holds of the fine run, up to the snapshot `last`.

        Round-off in the transforms differs between machines, and turbulence amplifies it. So the
        spectral solver's fine `start` is kept too, where the teacher's is made again.
        """

        @torch.no_grad()
        def compute() -> Arrays:
            fine = self.flow.refined(self.refine)
            where = fine.name, fine.scales, self.cache
            log.info("Running a reference: %s, %s. It is kept in %s", *where)
            stepper = make_stepper(fine, self.scheme.at_tau(fine.scales.tau), self.engine)
            times = [self.time(n, self.refine) for n in range(last + 1)]
            f, time = spun_up(fine, times[0]) if self.solver == "spectral" else (fine.initial(), 0)
            run, kept = states(stepper, f, [time, *times]), {}
            next(run)
            first = list(islice(run, 1))
            if self.solver == "spectral" and first:
                kept["start"] = torch.cat(fine.moments(stepper, times[0]), -1).numpy()
            if (recorded := sample(grid, fine, chain(first, run), times)).diverged:
                raise InputError(
                    f"the reference run diverges ({fine.scales}). Refine its grid, lower the "
                    "Reynolds number, or let collision=central_mrt make it"
                )
            return {"fields": recorded.fields.numpy(), **kept}

        arrays = cached_arrays(self.cache, name, self.key, compute)
        return {key: torch.from_numpy(values) for key, values in arrays.items()}


@dataclass(frozen=True)
class Stretch(Reference):
    """A part in time of the reference `whole`, whose fine run it shares."""

    whole: Reference

    @staticmethod
    def of(whole: Reference, first: int, last: int) -> Stretch:
        if last <= first:
            raise InputError(f"flow.steps={whole.end} is too short to split by time")
        times: dict[str, Any] = {"begin": whole.time(first), "end": whole.time(last)}
        return Stretch(**whole.settings | times, whole=whole)

    @cached_property
    def trajectory(self) -> Trajectory:
        return Trajectory(self.whole.trajectory.fields[self._first : self._first + self.last + 1])

    @property
    def _first(self) -> int:
        return (self.begin - self.whole.begin) // self.interval

    def _first_on(self, grid: Flow) -> Tensor:
        name = f"start_{grid.scales.size}_{self._first}"
        return self.whole._run(name, grid, self._first)["fields"][-1]
