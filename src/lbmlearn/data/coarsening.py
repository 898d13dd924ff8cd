"""From the runs in a user's files to checked `Snapshots` on the coarse grid."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

import numpy as np
import torch

from lbmlearn.data.centring import Centring
from lbmlearn.data.checks import continuity, momentum
from lbmlearn.data.checks.snapshots import Budget, check_boundaries, check_values
from lbmlearn.data.readers import paths
from lbmlearn.data.readers.snapshots import Run, read_steady
from lbmlearn.data.readers.stores import opened
from lbmlearn.data.snapshots import CoarseGrid, Snapshots
from lbmlearn.data.steady_force import SteadyForce
from lbmlearn.errors import InputError, blaming
from lbmlearn.lbm.lattice import Lattice

_RATIO, _SMALLEST = 4, 8  # of the default coarse grid
_FLUID = "fluid"  # the array by which `simulate` marks the cells of its VTK files


@dataclass(frozen=True)
class Coarsening:
    """The options of `data=fields` that say what the snapshots are. None leaves it to the files."""

    centring: Centring
    viscosity: float
    spacing: float | None
    interval: float | None
    grid: int | None
    _: KW_ONLY
    masks: Sequence[Path]
    mask_key: str
    force: SteadyForce
    drag: float
    check: bool

    @property
    def files(self) -> list[Path]:
        """The files that it reads beside the snapshots."""
        return [*self.masks, *filter(None, [self.force.path])]

    def of(self, runs: Sequence[Run], lattice: Lattice) -> list[Snapshots]:
        masks: Sequence[Path | None] = [self.masks[0] if self.masks else None] * len(runs)
        if self.masks[1:]:
            names = list(dict.fromkeys(run.name for run in runs))
            with blaming("data.mask must name one file, or one for each run"):
                partners = dict(zip(names, paths.partners(names, self.masks), strict=True))
            masks = [partners[run.name] for run in runs]
        return [self._of_run(run, mask, lattice) for run, mask in zip(runs, masks, strict=True)]

    def _of_run(self, run: Run, mask: Path | None, lattice: Lattice) -> Snapshots:
        spacing, interval = self.spacing or run.geometry.spacing, self.interval or run.interval
        if spacing is None or interval is None:
            key, what = ("spacing", "coordinates") if spacing is None else ("interval", "times")
            raise InputError(f"{run.name} has no {what}, so data.{key} is needed")
        staggered = self.centring.staggered or run.geometry.staggered
        centring = replace(self.centring, staggered=staggered)
        # A first field may be made up, and rest or slide where the solver's will not.
        ((place, second),) = run.read(slice(1, 2))
        with blaming(place):
            solid = self._solid(run, mask, centring, centring.shape(second))
            check_values(u := centring.velocity(second, solid, spacing))
            if self.check:
                with _checking():
                    continuity.check_reading(second, centring, solid)
            size = self.grid or max(_SMALLEST, len(solid) // _RATIO)
            grid = CoarseGrid.below(torch.from_numpy(solid), centring.closed, size)
            if self.check:
                with _checking():
                    check_boundaries(u, solid, centring.closed)
        force = self.force.on(run, centring, solid)
        budget = Budget(self.viscosity / spacing**2, centring.closed, force, self.drag)
        coarse = torch.empty(len(run.frames), *grid.fluid.shape, lattice.d, dtype=torch.float64)
        divergences = {}
        for row, (place, components) in zip(coarse, run.read(), strict=True):
            with blaming(place):
                if (shape := centring.shape(components)) != solid.shape:
                    raise InputError(f"its grid is {shape}, and the others' {solid.shape}")
                check_values(u := centring.velocity(components, solid, spacing))
            row.copy_(grid.restrict(torch.from_numpy(u)))
            if self.check:
                budget.include(u)
                divergences[place] = continuity.residual(u, centring.closed)
        places, cell = [frame.place for frame in run.frames], spacing * grid.ratio
        pushing = None if force is None else grid.restrict(torch.from_numpy(force))
        physics = self.viscosity, pushing, self.drag
        snapshots = Snapshots(grid, coarse, places, cell, interval, *physics)
        if self.check:
            with _checking():
                continuity.check_each(divergences)
                momentum.check(snapshots, lattice, centring, lacks_stream=len(second) == 1)
                budget.check(run.name, interval)
        return snapshots

    def _solid(
        self, run: Run, mask: Path | None, centring: Centring, shape: tuple[int, ...]
    ) -> np.ndarray:
        if min(shape) < _SMALLEST:
            raise InputError(
                f"its grid {shape} has under {_SMALLEST} cells a side. Is data.axes right?"
            )
        key, first = self.mask_key, run.frames[0].file
        if mask is None and first.suffix.lower() in paths.VTK:
            with opened(first) as store:
                mask, key = (first, _FLUID) if _FLUID in store.names() else (None, key)
        if mask is None:
            return np.zeros(shape, bool)
        with blaming(f"data.mask={mask}"):
            (marks,) = read_steady(mask, [key], "data.mask_key", run)
            marks = marks if marks.shape == shape else centring.cut(marks)
            if marks.shape != shape:
                raise InputError(f"its grid is {marks.shape}, and the snapshots' {shape}")
        return marks != 0 if self.masks else marks == 0


@contextmanager
def _checking() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} (data.check=false skips this check)") from None
