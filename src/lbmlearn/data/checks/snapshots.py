"""Whether velocity snapshots `(*shape, d)` are the flow that the user says they are.

The velocity is zero in `solid` cells, and the axes that are `closed` end on resting walls.
"""

import logging
from collections.abc import Sequence

import numpy as np

from lbmlearn.errors import InputError

log = logging.getLogger(__name__)

_DIVERGENCE = 0.3  # over the velocity's gradient; swapped axes give about 1
_JUMP = 4.0  # across a periodic edge, over the differences beside it
_AT_REST = 0.05  # of the typical speed, through a wall
_SLIDING = 0.25  # the same along it, where a thin boundary layer is hard to extrapolate
_STILL_CELLS = 0.002  # the share of the cells that may be exactly at rest by symmetry
_VISCOSITY_FACTOR = 1.5


def check_values(u: np.ndarray) -> None:
    """Refuse a snapshot against which no relative error can be taken."""
    if len(bad := np.argwhere(~np.isfinite(u).all(-1))):
        raise InputError(
            f"{len(bad):,} cells are NaN or infinite, first {tuple(bad[0].tolist())}. "
            "If they are solid, mark them in data.mask=FILE"
        )
    if not u.any():
        raise InputError("the fluid is at rest, and nothing may drive it")


def check_geometry(u: np.ndarray, solid: np.ndarray, closed: Sequence[int]) -> None:
    """Refuse edges, solid cells or an order of the axes that the velocity contradicts."""
    if _divergence(u, solid) > _DIVERGENCE:
        cure = "The flow must be incompressible, on a grid with one spacing along every axis"
        if _divergence(u[..., ::-1], solid) < _DIVERGENCE:
            cure = "It is if the axes are reversed: set data.axes, as in tyxc for (t, y, x, c)"
        raise InputError(f"the velocity is far from free of divergence. {cure}")
    for axis in range(solid.ndim):
        _check_ends(np.moveaxis(u, axis, 0), np.moveaxis(solid, axis, 0), axis, axis in closed)
    if (still := ~u.any(-1) & ~solid).mean() > _STILL_CELLS:
        raise InputError(
            f"{still.sum():,} cells are exactly at rest. If they are solid, mark them in "
            "data.mask=FILE"
        )


def budget(u: np.ndarray, closed: Sequence[int]) -> tuple[float, float]:
    """The energy, and the rate at which it falls at a viscosity and a spacing of 1."""
    rate = 0.0
    for axis in range(u.ndim - 1):
        v = np.moveaxis(u, axis, 0)
        ends = 2 * np.square(v[[0, -1]]) if axis in closed else np.square(v[0] - v[-1])
        rate += np.square(np.diff(v, axis=0)).sum() + ends.sum()
    return np.square(u).sum() / 2, rate


def warn_of_budget(name: object, budgets: Sequence[tuple[float, float]], diffusion: float) -> None:
    """`diffusion` is the viscosity, in cells squared for each snapshot."""
    energy, rate = np.transpose(budgets)
    ratio = (energy[0] - energy[-1]) / (diffusion * (rate[1:] + rate[:-1]).sum() / 2)
    if not 1 / _VISCOSITY_FACTOR < ratio < _VISCOSITY_FACTOR:
        log.warning(
            "%s loses %.3g times the energy that its viscosity takes. Check data.viscosity, "
            "data.spacing and data.interval. The closure cannot follow a flow that a force or a "
            "boundary drives",
            name,
            ratio,
        )


def _divergence(u: np.ndarray, solid: np.ndarray) -> float:
    d = u.shape[-1]
    inner = (slice(1, -1),) * d
    divergence, squares = np.zeros(solid[inner].shape), 0.0
    for axis in range(d):
        along = np.gradient(u, axis=axis)[inner] * ~solid[inner][..., None]
        divergence += along[..., axis]
        squares += np.square(along).sum()
    return float(np.sqrt(np.square(divergence).sum() / squares)) if squares else 0.0


def _check_ends(u: np.ndarray, solid: np.ndarray, axis: int, closed: bool) -> None:
    """With `axis` first. A wall lies half a cell beyond the outer values."""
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
    if beside > 1e-6 * typical and jump < 1e-3 * beside:
        raise InputError(f"the last plane along {name} repeats the first. Leave it out")


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).mean()))
