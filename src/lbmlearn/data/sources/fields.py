"""Velocity snapshots from a finer run of the user's own solver, for a closure to follow."""

import logging
import math
from collections.abc import Sequence
from itertools import cycle, pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import FiniteFloat, NonNegativeInt

from lbmlearn.data.centring import Centring
from lbmlearn.data.coarsening import Coarsening
from lbmlearn.data.readers.layout import Face, Layout
from lbmlearn.data.readers.snapshots import find_arrays, find_runs
from lbmlearn.data.snapshots import CoarseGrid, GivenReference, SnapshotFlow, Snapshots
from lbmlearn.data.sources.base import SOURCES, Request, Source
from lbmlearn.data.sources.file import Share
from lbmlearn.data.sources.fine_runs import Grid, terms_of
from lbmlearn.data.splits import Splits
from lbmlearn.data.steady_force import Force, SteadyForce
from lbmlearn.data.time_step import TimeStep, choose_time_step, spread_steps
from lbmlearn.data.windows import Window, Windows
from lbmlearn.errors import InputError
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales, mach
from lbmlearn.registry import Count, NonNegative, Positive, Tau

log = logging.getLogger(__name__)

_PARTS = ("training", "validation", "test")
_CROSSINGS = 1.25  # of the grid, in a window: short ones miss the errors that add up
_RESIDUAL_TIMES = 7  # the snapshots of a window that the loss sees, at most
_SAME = 1e-4  # of the cell and of the interval, between two runs


@SOURCES.register("fields")
class Fields(Source):
    """Windows of a flow that is periodic or lies among resting walls, and that at most a steady
    force drives. All quantities are in the units of the velocity.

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
        spacing: Positive | None = None,
        interval: Positive | None = None,
        path: Path | None = None,
        key: str | list[str] = "u",
        axes: str | None = None,
        staggered: Face | None = None,
        halo: NonNegativeInt | tuple[NonNegativeInt, NonNegativeInt] = 0,
        vorticity: bool = False,
        stream: tuple[FiniteFloat, FiniteFloat] = (0.0, 0.0),
        scale: Positive = 1.0,
        force: Force | None = None,
        force_path: Path | None = None,
        force_key: str | list[str] = "force",
        drag: NonNegative = 0.0,
        taus: tuple[Tau, Tau] | None = None,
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
        cache: Path = Path("outputs/cache"),
    ) -> None:
        if path is None:
            raise InputError(
                "data.path must name the snapshots. An operator's card names no file, so "
                "`evaluate` needs +data.path=..., and +data.mask=... if the training had one"
            )
        if taus and taus[0] >= taus[1]:
            raise InputError(f"data.taus={list(taus)} must run from low to high")
        self.path, self.keys, self.axes, self.vorticity = path, _listed(key), axes, vorticity
        closed = tuple(sorted({"xyz".index(axis) for axis in walls or ()}))
        widths = (halo, halo) if isinstance(halo, int) else halo
        self.coarsening = Coarsening(
            Centring(closed, staggered, widths, scale, stream), viscosity, spacing, interval, grid,
            masks=find_arrays("mask", mask) if mask else [], mask_key=mask_key,
            force=SteadyForce(force, force_path, _listed(force_key)), drag=drag, check=check,
        )  # fmt: skip
        self.speed, self.taus, self.cache = speed, taus, cache
        self.unroll, self.size, self.held_out = unroll, size, held_out
        self.terms = terms_of(energy, ridge, growth, stable_speed)

    def load(self, request: Request) -> Splits[Windows]:
        runs = self._read(request.teacher.lattice)
        step = self._time_step(runs, request)
        thinned = [run[:: step.skip] for run in runs]
        parts, span = self._split(thinned), self._span(runs[0].grid, step)
        steps = spread_steps(step, self.taus) if self.taus else [step]
        train = self._windows("training", parts[0], span, steps, request, request.seed)
        validation = self._windows("validation", parts[1], span, [step], request)
        test = self._windows("test", parts[2], span, [step], request)
        return Splits(train, validation, test, step.tau, terms=self.terms)

    def _read(self, lattice: Lattice) -> list[Snapshots]:
        if any(axis >= lattice.d for axis in self.coarsening.centring.closed):
            raise InputError(f"data.walls has z, and lattice={lattice.name} has no such axis")
        layout = Layout(lattice.d, self.keys, self.axes, self.vorticity)
        runs = find_runs(self.path, layout, self.coarsening.files)
        fewest = 2 if len(runs) >= len(_PARTS) else len(_PARTS) + 1
        for run in runs:
            if len(run.frames) < fewest:
                raise InputError(
                    f"{run.name} has {len(run.frames)} snapshots. One or two runs need 4 each, for "
                    "training, validation and the test, and more runs need 2 each"
                )
        first, *_ = coarse = self.coarsening.of(runs, lattice)
        for run, other in zip(runs, coarse, strict=True):
            ratios = other.cell / first.cell, other.interval / first.interval
            if any(abs(ratio - 1) > _SAME for ratio in ratios):
                raise InputError(
                    f"{runs[0].name} and {run.name} differ in their coarse cells or their interval"
                )
        return coarse

    def _time_step(self, runs: Sequence[Snapshots], request: Request) -> TimeStep:
        first, tau, travel = runs[0], request.teacher.tau, max(run.travel for run in runs)
        bounds = self.taus or request.tau_range or (0.5, math.inf)
        taus = bounds if request.estimate_tau else (tau, tau)
        most_skipped = max(1, min(run.intervals for run in runs) // (2 * len(_PARTS)))
        step = choose_time_step(travel, first.diffusion, self.speed, taus, most_skipped)
        log.info(
            "Read %d snapshots in %d run(s). The coarse grid is %s, %.4g times coarser\n"
            "  a cell is %.6g and a step %.6g in your units, and tau is %.7g\n"
            "  the top speed of %.4g is %.3g on the lattice (Mach %.2g)\n"
            "  %d steps lead from a snapshot to %s",
            *(sum(len(run.u) for run in runs), len(runs)),
            *(" x ".join(map(str, first.grid.fluid.shape)), first.grid.ratio),
            *(first.cell, first.interval * step.skip / step.steps, step.tau),
            *(travel * first.cell / first.interval, step.speed, mach(step.speed)),
            *(step.steps, "the next" if step.skip == 1 else f"the one {step.skip} later"),
        )
        return step

    def _span(self, grid: CoarseGrid, step: TimeStep) -> int:
        """The most snapshots that a window may go on for."""
        unroll = self.unroll or round(_CROSSINGS * min(grid.fluid.shape) / step.speed)
        if step.steps > unroll:
            raise InputError(
                f"the snapshots are {step.steps} steps apart, which is more than a window, "
                f"data.unroll={unroll}. Check data.interval and data.spacing, or save more often"
            )
        return unroll // step.steps

    def _split(self, runs: Sequence[Snapshots]) -> Sequence[Sequence[Snapshots]]:
        """The training, validation and test snapshots: the last runs are held out, or if there are
        few the last part of each."""

        def cuts(count: int) -> list[tuple[int, int]]:
            held = min(max(1, round(self.held_out * count)), (count - 1) // 2)
            return list(pairwise([0, count - 2 * held, count - held, count]))

        if len(runs) >= len(_PARTS):
            log.info("  the last runs are held out")
            return [runs[first:end] for first, end in cuts(len(runs))]
        log.info("  the end of each run is held out, since there are fewer than three")
        each = ([run[first : last + 1] for first, last in cuts(run.intervals)] for run in runs)
        return list(zip(*each, strict=True))

    def _windows(
        self, part: str, runs: Sequence[Snapshots], span: int, steps: Sequence[TimeStep],
        request: Request, seed: int = 0,
    ) -> Windows:  # fmt: skip
        """Up to `size` windows of at most `span` intervals, which take the time `steps` in turn."""
        pieces = [piece for run in runs for piece in run.pieces(span)]
        drawn = sorted(np.random.default_rng(seed).permutation(len(pieces))[: self.size])
        windows = [self._window(pieces[n], step, request) for n, step in zip(drawn, cycle(steps))]
        taus = sorted(step.tau for step in steps[: len(windows)])
        log.info(
            "  %s: %d of %d windows, of up to %d steps%s",
            *(part, len(drawn), len(pieces), max(window.steps for window in windows)),
            f", at tau from {taus[0]:.6g} to {taus[-1]:.6g}" if taus[1:] else "",
        )
        return Windows(windows)

    def _window(self, piece: Snapshots, step: TimeStep, request: Request) -> Window:
        lattice, scales = request.teacher.lattice, Scales(piece.u.shape[1], step.speed, step.tau)
        flow = SnapshotFlow(lattice, scales, piece, step.steps)
        control = CentralMRT(lattice, step.tau)
        reference = GivenReference(flow, control, piece.grid.ratio, request.engine, self.cache)
        stride = math.ceil(piece.intervals / _RESIDUAL_TIMES)
        return Window(reference, 0, piece.intervals, stride=stride)


def _listed(keys: str | list[str]) -> list[str]:
    return [keys] if isinstance(keys, str) else keys
