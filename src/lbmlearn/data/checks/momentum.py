"""Whether each snapshot leads to the next under the plain solver, and if not, why.

The misfit of an interval is the distance from the solver's velocity to the next snapshot's, over
the change between the two snapshots. Clean data give a few hundredths, and more where the coarse
grid is very coarse.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from scipy.optimize import least_squares
from torch import Tensor

from lbmlearn.data.centring import Centring
from lbmlearn.data.snapshots import SnapshotFlow, Snapshots
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.field import TensorField
from lbmlearn.lbm.incompressible import Spectral
from lbmlearn.lbm.lattice import Lattice

_LIMIT = 0.6  # of the misfit
_DOUBTFUL = 0.04  # a misfit above this is asked for its cause
_CURED = 0.4  # of the misfit, that a cause may leave
_OUTLIER = 4.0  # times the run's median misfit
_NOISE = 0.02  # of the eddies' velocity: a change below it drowns in sound and in the walls' error
_LEAST_CHANGE = 0.08  # of the same: snapshots that differ less are checked a few at a time
_SPEED, _VISCOSITY = 0.05, 0.1  # on the lattice, at the most
_MOST_CROSSINGS = 4  # the solver is not asked to follow a longer interval
_FITTED = 3  # so many intervals are searched for a cause that all share
_SHORT = 0.5  # cells of travel, from which a factor is sought upwards

Rescaling = Callable[[Snapshots, float], Snapshots]
"""Snapshots with a factor on one quantity, so that the solver takes them that much further."""


def check(snapshots: Snapshots, lattice: Lattice, centring: Centring, lacks_stream: bool) -> None:
    """`lacks_stream` is for a velocity that was made from the vorticity."""
    stride = _stride(snapshots)
    solver = _PlainSolver(run := snapshots[::stride], lattice)
    spread = np.linspace(min(1, run.intervals - 1), run.intervals - 1, _FITTED)
    pairs = [_PlainSolver(run[n : n + 2], lattice) for n in np.unique(spread.astype(int))]
    if (usual := _median(pairs)) > _DOUBTFUL:
        causes = _other_readings(pairs, centring, stride, lacks_stream and not solver.is_too_long)
        left = {cause: _median(others) for cause, others in causes.items()}
        if fitting := sorted(
            (x for x in left if left[x] < _CURED * min(usual, 1)), key=lambda x: left[x]
        ):
            rivals = " or ".join(cause.rpartition("Set ")[2] for cause in fitting[1:])
            raise InputError(
                f"{pairs[0].run.places[0]} does not lead to the next snapshot, but it does if "
                + (f"{fitting[0]}. Or else {rivals} fits nearly as well" if rivals else fitting[0])
            )
    if solver.is_too_long:
        return  # the time step refuses it, as longer than a window
    misfits = [solver.misfit(n) for n in range(run.intervals)]
    limit = min(_LIMIT, max(_OUTLIER * (usual := float(np.median(misfits))), 2 * _DOUBTFUL))
    for n, misfit in enumerate(misfits):
        if misfit > (limit if n else _LIMIT):  # a first field may be made up
            if stride > 1:  # the worst of the single intervals within it
                near = _PlainSolver(snapshots[n * stride : (n + 1) * stride + 1], lattice)
                worst = max(range(stride), key=near.misfit)
                solver, n = _PlainSolver(run := snapshots, lattice), n * stride + worst
            cause = _own_cause(solver, n) or (
                f"the plain solver misses it by {misfit:.2g} of the change between them. "
                + (
                    "Does another run begin there?"
                    if misfit > 2 * usual
                    else "The others fare no better: check the order, data.force and data.walls"
                )
            )
            raise InputError(f"{run.places[n + 1]} does not follow from the one before it: {cause}")


class _PlainSolver:
    """The spectral solver if the grid allows it, and else central moments, on the coarse grid."""

    def __init__(self, run: Snapshots, lattice: Lattice) -> None:
        self.run, self._lattice = run, lattice
        self._steps = math.ceil(max(run.travel / _SPEED, run.diffusion / _VISCOSITY))
        self.is_too_long = self._steps * _SPEED > _MOST_CROSSINGS * max(run.grid.fluid.shape)
        self._flow = flow = SnapshotFlow(lattice, run.scales(self._steps), run[:2], self._steps)
        self._to_lattice = run.interval / self._steps / run.cell
        scheme = (Spectral if flow.is_periodic_cube else CentralMRT)(lattice, flow.scales.tau)
        self._stepper = make_stepper(flow, scheme, live=True)

    def on(self, run: Snapshots) -> "_PlainSolver":
        return _PlainSolver(run, self._lattice)

    def changes(self, n: int = 0) -> tuple[Tensor, Tensor]:
        """How the large eddies change after snapshot `n`: in the solver, and in the data."""
        f = self._flow.populations(self._to_lattice * self.run.u[n])
        self._stepper.load(TensorField(self._lattice, f))
        self._stepper.run(self._steps)
        after = self._flow.moments(self._stepper, 0)[1] / self._to_lattice
        return self._eddies(after - self.run.u[n]), self._eddies(self.run.u[n + 1] - self.run.u[n])

    def misfit(self, n: int = 0) -> float:
        if self.is_too_long:
            return math.inf
        ours, theirs = self.changes(n)
        noise = _NOISE * self._eddies(_fluctuation(self.run.u[n])).norm()
        return ((ours - theirs).norm() / (theirs.norm() + noise)).item()

    def factor(self, rescaled: Rescaling) -> float:
        """The factor with which the solver changes the first snapshot as much as the data do."""
        factor = min(1, _SHORT / self.run.travel)
        for _ in range(10):
            if (trial := self.on(rescaled(self.run, factor))).is_too_long:
                break
            ours, theirs = trial.changes()
            factor *= (ratio := (theirs.norm() / ours.norm()).nan_to_num(1).clamp(0.1, 4).item())
            if abs(ratio - 1) < 1e-3:
                break
        return factor

    def _eddies(self, u: Tensor) -> Tensor:
        """The part of a velocity that the coarse grid follows well, with no sound, flattened."""
        u = spectral.solenoidal(u) if self._flow.is_periodic_cube else u
        for axis in range(self._lattice.d):
            u = u.unfold(axis, 2, 2).mean(-1)
        return u.flatten()


def _longer(run: Snapshots, factor: float) -> Snapshots:
    return replace(run, interval=factor * run.interval)


def _faster(run: Snapshots, factor: float) -> Snapshots:
    return replace(run, u=factor * run.u)


def _narrower(run: Snapshots, factor: float) -> Snapshots:
    return replace(run, cell=run.cell / factor)


def _other_readings(
    pairs: Sequence[_PlainSolver], centring: Centring, stride: int, lacks_stream: bool
) -> dict[str, list[_PlainSolver]]:
    """The intervals as read under each of the usual mistakes, by the words that name it."""
    run, rescalings = pairs[0].run, (_longer, _faster, _narrower)
    time, speed, cells = (float(np.median([x.factor(how) for x in pairs])) for how in rescalings)
    interval, spacing = time * run.interval / stride, run.cell / run.grid.ratio / cells
    scale = speed * centring.scale
    readings: dict[str, Callable[[Snapshots], Snapshots]] = {
        "the order is reversed, or the velocity's sign": lambda x: replace(x, u=x.u.flip(0)),
        f"the time between them is {time:.3g} times as long. Set data.interval={interval:.3g}": (
            lambda x: _longer(x, time)
        ),
        f"the velocity is {speed:.3g} times as large. Set data.scale={scale:.3g}": (
            lambda x: _faster(x, speed)
        ),
        f"the cells are {1 / cells:.3g} times as wide. Set data.spacing={spacing:.3g}": (
            lambda x: _narrower(x, cells)
        ),
    }
    if lacks_stream:
        stream = _stream(pairs[0])
        total = ",".join(f"{x:.3g}" for x in stream.numpy() + centring.stream)
        cause = f"it has a mean flow, which the vorticity does not hold. Set data.stream=[{total}]"
        readings[cause] = lambda x: replace(x, u=x.u + stream)
    return {cause: [x.on(read(x.run)) for x in pairs] for cause, read in readings.items()}


def _stream(pair: _PlainSolver) -> Tensor:
    """The uniform velocity with which the first snapshot comes nearest to the next."""

    def stream(x: np.ndarray) -> Tensor:  # the search starts at 1, so that its steps are not tiny
        return pair.run.u.abs().max() * torch.from_numpy(x - 1)

    def residual(x: np.ndarray) -> np.ndarray:
        return torch.sub(*pair.on(replace(pair.run, u=pair.run.u + stream(x))).changes()).numpy()

    return stream(least_squares(residual, np.ones(2), diff_step=1e-2, max_nfev=8).x)


def _own_cause(solver: _PlainSolver, n: int) -> str:
    """Why snapshot `n` alone does not lead to the next, if a usual cause fits."""
    run, pair = solver.run, solver.on(solver.run[n : n + 2])
    apart = torch.stack([(u - run.u[n + 1]).norm() for u in run.u[: n + 1]])
    if apart.min() < 1e-3 * _fluctuation(run.u[n + 1]).norm():
        return (
            f"it repeats {run.places[int(apart.argmin())]}, as after a restart. Drop the repeats, "
            "or store the times beside the snapshots, as an array `time`"
        )
    for way, u in (("later", pair.run.u), ("earlier", pair.run.u.flip(0))):
        factor = (trial := pair.on(replace(pair.run, u=u))).factor(_longer)
        if trial.on(_longer(trial.run, factor)).misfit() < _CURED * min(pair.misfit(), 1):
            return f"it lies {factor:.2g} intervals {way}. Is one missing, or out of order?"
    return ""


def _stride(run: Snapshots) -> int:
    changes = [(b - a).norm() / _fluctuation(a).norm() for a, b in pairwise(run.u)]
    change = torch.stack(changes).nan_to_num(0).median().item()
    return min(math.ceil(_LEAST_CHANGE / max(change, 1e-9)), max(1, run.intervals // _FITTED))


def _fluctuation(u: Tensor) -> Tensor:
    return u - u.flatten(0, -2).mean(0)


def _median(pairs: Sequence[_PlainSolver]) -> float:
    return float(np.median([pair.misfit() for pair in pairs]))
