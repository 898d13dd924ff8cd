"""What snapshots `(*shape, d)` show of their boundaries and their energy.

These faults lie in too few cells, or act too slowly, to show between one snapshot and the next. The
velocity is zero in `solid` cells, and the axes that are `closed` end on resting walls.
"""

import logging
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

from lbmlearn.errors import InputError

log = logging.getLogger(__name__)

_JUMP = 4.0  # across a periodic edge, over the differences beside it
_AT_REST = 0.05  # of the typical speed, through a wall
_SLIDING = 0.25  # the same along it, where a thin boundary layer is hard to extrapolate
_STILL_CELLS = 0.002  # the share of the cells that may be at rest by chance
_STILL, _SUDDEN = 1e-6, 1e-3  # of the typical speed: in a body, and in the cell beside it
_MORE_LOSS, _LESS_LOSS = 1.5, 0.5  # times what the viscosity and the drag take
_SOUND = 0.02  # of the energy, which a compressible solver may trade with the pressure


def check_values(u: np.ndarray) -> None:
    """Refuse a snapshot against which no relative error can be taken."""
    if len(bad := np.argwhere(~np.isfinite(u).all(-1))):
        raise InputError(
            f"{len(bad):,} cells are NaN or infinite, first {tuple(bad[0].tolist())}. "
            "If they are solid, mark them in data.mask=FILE"
        )
    if not u.any():
        raise InputError(
            "the fluid is at rest, so no error can be measured against it. Leave it out"
        )


def check_boundaries(u: np.ndarray, solid: np.ndarray, closed: Sequence[int]) -> None:
    """Refuse edges that the velocity contradicts, and a body that no mask marks."""
    for axis in range(solid.ndim):
        _check_ends(np.moveaxis(u, axis, 0), np.moveaxis(solid, axis, 0), axis, axis in closed)
    speed = np.linalg.norm(u, axis=-1) / _rms(u)
    thick = np.ones((2,) * solid.ndim)  # a stagnation point or a line of symmetry is no body
    still = binary_opening((speed < _STILL) & ~solid, thick)
    if still.mean() > _STILL_CELLS and (binary_dilation(still) & (speed > _SUDDEN)).any():
        raise InputError(
            f"{still.sum():,} cells are at rest beside moving ones. If they are solid, mark them "
            "in data.mask=FILE"
        )


class Budget:
    """The energy of a run, against what its `force` gives and its viscosity and `drag` take.

    `viscosity` is over the square of the spacing.
    """

    def __init__(
        self, viscosity: float, closed: Sequence[int], force: np.ndarray | None, drag: float
    ) -> None:
        self._viscosity, self._closed, self._force, self._drag = viscosity, closed, force, drag
        self._rows: list[tuple[float, float, float]] = []

    def include(self, u: np.ndarray) -> None:
        energy, squares = np.vdot(u, u) / 2, 0.0
        for axis in range(u.ndim - 1):
            v = np.moveaxis(u, axis, 0)
            ends = 2 * np.square(v[[0, -1]]) if axis in self._closed else np.square(v[0] - v[-1])
            squares += np.square(np.diff(v, axis=0)).sum() + ends.sum()
        power = 0.0 if self._force is None else np.vdot(self._force, u)
        self._rows.append((energy, power, self._viscosity * squares + 2 * self._drag * energy))

    def check(self, name: object, interval: float) -> None:
        """More loss than is due may be a solver's own, so that is only warned of."""
        energy, *rates = np.transpose(self._rows)
        given, due = (np.trapezoid(rate, dx=interval) for rate in rates)
        lost = energy[0] + given - energy[-1]
        found = f"{name} loses {lost / due:.3g} times the energy that it should"
        if abs(lost - due) < _SOUND * energy.mean():
            return
        if lost < _LESS_LOSS * due:
            raise InputError(
                f"{found}. If a force drives it, give that as data.force or data.force_path. "
                "Or else data.viscosity is too large"
            )
        if not 1 / _MORE_LOSS < lost / due < _MORE_LOSS:
            log.warning("%s. Check data.viscosity, data.drag and any force", found)


def _check_ends(u: np.ndarray, solid: np.ndarray, axis: int, closed: bool) -> None:
    """Check that the flow ends as stated along `axis`, which comes first in `u`. A wall lies half a
    cell beyond the outer values."""
    name, typical = "xyz"[axis], _rms(u)
    at_walls = 1.5 * u[[0, -1]] - 0.5 * u[[1, -2]]
    through = max(_rms(wall[..., axis]) for wall in at_walls) / typical
    along = max(map(_rms, at_walls)) / typical
    resting = through < _AT_REST and along < _SLIDING
    if closed and not resting:
        raise InputError(
            f"data.walls has {name}, but the fluid at an end of that axis moves at {along:.0%} of "
            "its typical speed. Walls must rest: there can be no lid, inlet or outlet"
        )
    if closed or solid[0].all() or solid[-1].all():
        return
    jump, beside = _rms(u[0] - u[-1]), _rms(u[[1, -1]] - u[[0, -2]])
    if resting and beside > _rms(at_walls):
        raise InputError(f"the fluid rests at both ends of {name}. For walls, add it to data.walls")
    if jump > _JUMP * beside:
        raise InputError(
            f"the flow is not periodic along {name}. Each axis must be periodic, or end on resting "
            "walls and be listed in data.walls"
        )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))
