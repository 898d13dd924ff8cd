"""Velocity snapshots from a finer run of the user's own solver, for a closure to follow."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from lbmlearn.data.checks import snapshots as checks
from lbmlearn.data.readers import paths
from lbmlearn.data.readers.snapshots import Layout, Run, find_arrays, find_runs, read_solid
from lbmlearn.data.snapshots import CoarseGrid, GivenReference, SnapshotFlow
from lbmlearn.data.sources.base import SOURCES, Request, Source
from lbmlearn.data.sources.file import Share
from lbmlearn.data.sources.fine_runs import Grid, terms_of
from lbmlearn.data.splits import Splits
from lbmlearn.data.time_step import TimeStep, choose_time_step
from lbmlearn.data.windows import Window, Windows
from lbmlearn.errors import InputError, blaming
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales, mach
from lbmlearn.registry import Count, NonNegative, Positive

log = logging.getLogger(__name__)

_PARTS = ("training", "validation", "test")
_RATIO, _SMALLEST = 4, 8  # of the default coarse grid
_CROSSINGS = 1.25  # of the grid, in a window: short ones miss the errors that add up
_LOOKS = 7  # the snapshots of a window that the loss sees, at most


@dataclass(frozen=True)
class _Stretch:
    """Successive snapshots of one run on the coarse grid, `(times, *shape, d)`."""

    grid: CoarseGrid
    u: Tensor

    def __getitem__(self, times: slice) -> "_Stretch":
        return _Stretch(self.grid, self.u[times])

    @property
    def intervals(self) -> int:
        return len(self.u) - 1

    def pieces(self, longest: int) -> list["_Stretch"]:
        """Of about equal length. Each starts where the one before it ends."""
        cuts = np.linspace(0, self.intervals, math.ceil(self.intervals / longest) + 1)
        return [self[first : last + 1] for first, last in pairwise(cuts.round().astype(int))]


@SOURCES.register("fields")
class Fields(Source):
    """Windows of a flow that nothing drives, periodic or among resting walls.

    `viscosity`, `spacing` and the `interval` between snapshots are in the units of the velocity.
    The split is the same for every seed, which draws `size` of the training windows if there are
    more. `energy`, `stable_speed`, `growth` and `ridge` are those of `data=mixture`.
    """

    kind = Windows.kind
    taught = False
    repeatable = derives_tau = True

    def __init__(
        self,
        *,
        viscosity: Positive,
        spacing: Positive,
        interval: Positive,
        path: Path | None = None,
        key: str | list[str] = "u",
        axes: str | None = None,
        walls: list[Literal["x", "y", "z"]] | None = None,
        mask: Path | None = None,
        mask_key: str = "solid",
        grid: Grid | None = None,
        speed: Positive = 0.08,
        unroll: Count | None = None,
        size: Count = 8,
        held_out: Share = 0.15,
        check: bool = True,
        energy: NonNegative = 0.0,
        stable_speed: Positive | None = 0.115,
        growth: Positive = 3.0,
        ridge: NonNegative = 0.0,
    ) -> None:
        if path is None:
            raise InputError(
                "data.path must name the snapshots. An operator's card names no file, so "
                "`evaluate` needs +data.path=..., and +data.mask=... if the training had one"
            )
        self.path, self.keys, self.axes = path, [key] if isinstance(key, str) else key, axes
        self.masks, self.mask_key = find_arrays("mask", mask) if mask else [], mask_key
        self.closed = tuple(sorted({"xyz".index(axis) for axis in walls or ()}))
        self.viscosity, self.spacing, self.interval = viscosity, spacing, interval
        self.grid, self.speed, self.check = grid, speed, check
        self.unroll, self.size, self.held_out = unroll, size, held_out
        self.terms = terms_of(energy, ridge, growth, stable_speed)

    def load(self, request: Request) -> Splits[Windows]:
        runs = self._read(request.teacher.lattice)
        step, to_lattice = self._time_step(runs, request)
        thinned = [_Stretch(run.grid, to_lattice * run.u[:: step.skip]) for run in runs]
        span, parts, seeds = self._span(runs[0].grid, step), [], (request.seed, 0, 0)
        for name, stretches, seed in zip(_PARTS, self._split(thinned), seeds, strict=True):
            pieces = [x for part in stretches for x in part.pieces(span)]
            drawn = sorted(np.random.default_rng(seed).permutation(len(pieces))[: self.size])
            parts.append([self._window(pieces[n], step, request) for n in drawn])
            longest = max(window.steps for window in parts[-1])
            log.info(
                "  %s: %d of %d windows, of up to %d steps", name, len(drawn), len(pieces), longest
            )
        train, validation, test = map(Windows, parts)
        return Splits(train, validation, test, step.tau, terms=self.terms)

    def _read(self, lattice: Lattice) -> list[_Stretch]:
        if any(axis >= lattice.d for axis in self.closed):
            raise InputError(f"data.walls has z, and lattice={lattice.name} has no such axis")
        runs = find_runs(self.path, Layout(lattice.d, self.keys, self.axes), self.masks)
        masks: Sequence[Path | None] = [self.masks[0] if self.masks else None] * len(runs)
        if self.masks[1:]:
            with blaming("data.mask must name one file, or one for each run"):
                masks = paths.partners([run.name for run in runs], self.masks)
        coarse = [self._restrict(run, mask) for run, mask in zip(runs, masks, strict=True)]
        fewest = 2 if len(runs) >= len(_PARTS) else len(_PARTS) + 1
        for run, stretch in zip(runs, coarse, strict=True):
            if len(stretch.u) < fewest:
                raise InputError(
                    f"{run.name} has {len(stretch.u)} snapshots. One or two runs need 4 each, for "
                    "training, validation and the test, and more runs need 2 each"
                )
            if stretch.grid.ratio != coarse[0].grid.ratio:
                raise InputError(f"{runs[0].name} and {run.name} differ in their cells along x")
        return coarse

    def _restrict(self, run: Run, mask: Path | None) -> _Stretch:
        fields: list[Tensor] = []
        solid, grid, budgets = None, None, []
        for place, u in run:
            with blaming(place):
                if solid is None or grid is None:
                    solid = self._solid(mask, run.layout, u.shape[:-1])
                    size = self.grid or max(_SMALLEST, len(solid) // _RATIO)
                    grid = CoarseGrid.below(torch.from_numpy(solid), self.closed, size)
                if u.shape[:-1] != solid.shape:
                    raise InputError(f"its grid is {u.shape[:-1]}, and the first's {solid.shape}")
                u[solid] = 0
                checks.check_values(u)
                # A first field may be made up, and rest or slide where the solver's will not.
                if self.check and len(fields) == 1:
                    with blaming("data.check=false would accept this"):
                        checks.check_geometry(u, solid, self.closed)
            fields.append(grid.restrict(torch.from_numpy(u)))
            if self.check:
                budgets.append(checks.budget(u, self.closed))
        if grid is None:
            raise InputError(f"{run.name} has no snapshots")
        if budgets[1:]:
            diffusion = self.viscosity * self.interval / self.spacing**2
            checks.warn_of_budget(run.name, budgets, diffusion)
        return _Stretch(grid, torch.stack(fields))

    def _solid(self, mask: Path | None, layout: Layout, shape: tuple[int, ...]) -> np.ndarray:
        if min(shape) < _SMALLEST:
            raise InputError(
                f"its grid {shape} has under {_SMALLEST} cells a side. Is data.axes right?"
            )
        if mask is None:
            return np.zeros(shape, bool)
        with blaming(f"data.mask={mask}"):
            solid = read_solid(mask, self.mask_key, layout)
            if solid.shape != shape:
                raise InputError(f"its grid is {solid.shape}, and the snapshots' {shape}")
        return solid

    def _time_step(self, runs: Sequence[_Stretch], request: Request) -> tuple[TimeStep, float]:
        """And the factor from the user's velocity to the lattice's."""
        grid, top = runs[0].grid, max(run.u.norm(dim=-1).max().item() for run in runs)
        dx, tau = self.spacing * grid.ratio, request.teacher.tau
        taus = (request.tau_range or (0.5, math.inf)) if request.estimate_tau else (tau, tau)
        most_skipped = max(1, min(run.intervals for run in runs) // (2 * len(_PARTS)))
        travel, diffusion = top * self.interval / dx, self.viscosity * self.interval / dx**2
        step = choose_time_step(travel, diffusion, self.speed, taus, most_skipped)
        log.info(
            "Read %d snapshots in %d run(s). The coarse grid is %s, %.4g times coarser\n"
            "  a cell is %.6g and a step %.6g in your units, and tau is %.7g\n"
            "  the top speed of %.4g is %.3g on the lattice (Mach %.2g)\n"
            "  %d steps lead from a snapshot to %s",
            *(sum(len(run.u) for run in runs), len(runs)),
            *(" x ".join(map(str, grid.fluid.shape)), grid.ratio),
            *(dx, self.interval * step.skip / step.steps, step.tau),
            *(top, step.speed, mach(step.speed)),
            *(step.steps, "the next" if step.skip == 1 else f"the one {step.skip} later"),
        )
        return step, step.speed / top

    def _span(self, grid: CoarseGrid, step: TimeStep) -> int:
        """The most snapshots that a window may go on for."""
        unroll = self.unroll or round(_CROSSINGS * min(grid.fluid.shape) / step.speed)
        if step.steps > unroll:
            raise InputError(
                f"the snapshots are {step.steps} steps apart, which is more than a window, "
                f"data.unroll={unroll}. Check data.interval and data.spacing, or save more often"
            )
        return unroll // step.steps

    def _split(self, runs: Sequence[_Stretch]) -> Sequence[Sequence[_Stretch]]:
        """The last runs are held out if there are enough, and else the last part of each."""

        def cuts(count: int) -> list[tuple[int, int]]:
            held = min(max(1, round(self.held_out * count)), (count - 1) // 2)
            return list(pairwise([0, count - 2 * held, count - held, count]))

        if len(runs) >= len(_PARTS):
            log.info("  the last runs are held out")
            return [runs[first:end] for first, end in cuts(len(runs))]
        log.info("  the end of each run is held out, since there are fewer than three")
        each = ([run[first : last + 1] for first, last in cuts(run.intervals)] for run in runs)
        return list(zip(*each, strict=True))

    def _window(self, piece: _Stretch, step: TimeStep, request: Request) -> Window:
        lattice, scales = request.teacher.lattice, Scales(piece.u.shape[1], step.speed, step.tau)
        flow = SnapshotFlow(lattice, scales, piece.grid, piece.u, step.steps)
        control = CentralMRT(lattice, step.tau)
        reference = GivenReference(flow, control, piece.grid.ratio, request.engine, Path())
        stride = math.ceil(piece.intervals / _LOOKS)
        return Window(reference, 0, piece.intervals, stride=stride)
