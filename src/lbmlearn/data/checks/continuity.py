"""Whether each snapshot is free of divergence, and if not, how else it should have been read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import correlate1d

from lbmlearn.data.centring import Centring
from lbmlearn.data.readers.layout import Face
from lbmlearn.data.readers.snapshots import Components
from lbmlearn.errors import InputError

_LIMIT = 0.3  # of the residual. Swapped axes give about 1, and a compressible solver up to 0.1
_FAINT = 0.002  # a residual below this is too small to ask for its cause
_CURED = 0.5  # of the residual, that another reading may leave if it is to be the cause
_OUTLIER, _OUTLIER_FROM = 4.0, 0.05  # times the run's median, and the residual itself
_STRETCHED = 0.03  # a ratio of two spacings nearer to 1 may be the error of the differences
_WIDEST_HALO = 4


def residual(u: np.ndarray, closed: Sequence[int]) -> float:
    """The norm of the divergence of `u`, `(*shape, d)`, over that of its gradient."""
    return float(np.linalg.norm(_terms(u, closed).sum(0)))


def check_reading(components: Components, centring: Centring, solid: np.ndarray) -> None:
    """Refuse a snapshot that another reading of its arrays would leave with far less divergence,
    or that has too much in any case."""
    u = centring.velocity(components, solid, 1)
    cells = tuple(map(slice, solid.shape))  # without a last face, which does repeat the first
    if halo := _halo(np.stack([centring.cut(x)[cells] for x in components], -1), centring.closed):
        widths = [old + new for old, new in zip(centring.halo, halo, strict=True)]
        cure = widths[0] if widths[0] == widths[1] else f"[{widths[0]},{widths[1]}]"
        raise InputError(
            f"its last planes repeat its first, as ghost cells do. Set data.halo={cure}"
        )
    if len(components) == 1 or (found := residual(u, centring.closed)) < _FAINT:
        return
    left = {
        cause: np.nan_to_num(residual(other, centring.closed), nan=np.inf)
        for cause, other in _other_readings(components, centring, solid, u).items()
    }
    if (least := min(left.values())) < _CURED * found:
        cause = next(cause for cause, value in left.items() if value <= 2 * least + _FAINT)
        raise InputError(
            f"its divergence is {found:.2g} of its gradient, but {left[cause]:.2g} {cause}"
        )
    if found > _LIMIT:
        raise InputError(
            f"its divergence is {found:.2g} of its gradient. The flow must be incompressible, and "
            "periodic along each axis that data.walls does not list"
        )


def check_each(residuals: Mapping[str, float]) -> None:
    """Refuse a snapshot, other than the first, that stands out among those of its run."""
    usual = float(np.median(list(residuals.values())))
    for place, found in list(residuals.items())[1:]:
        if found > min(_LIMIT, max(_OUTLIER * usual, _OUTLIER_FROM)):
            raise InputError(
                f"{place}: its divergence is {found:.2g} of its gradient, and the others' "
                f"{usual:.2g}. Was it written only in part?"
            )


def _other_readings(
    components: Components, centring: Centring, solid: np.ndarray, u: np.ndarray
) -> dict[str, np.ndarray]:
    """The velocity under each of the usual mistakes, by the words that name it and its cure."""
    readings = {
        "if the axes are reversed. Set data.axes, as in tyxc for (t, y, x, c)": u[..., ::-1]
    }
    if solid.any():
        unmasked = centring.velocity(components, np.zeros_like(solid), 1)
        readings["without data.mask, which covers fluid that moves"] = unmasked
    faces: tuple[Face | None, ...] = ("lower", "upper", None)
    for face in (face for face in faces if face != centring.staggered):
        if face is None and len({part.shape for part in components}) > 1:
            continue
        where = f"on the {face} faces of the cells" if face else "at the centres of the cells"
        other = replace(centring, staggered=face).velocity(components, solid, 1)
        readings[f"if the components lie {where}. Set data.staggered={face or 'null'}"] = other
    first, *others = _terms(u, centring.closed)
    weights = np.linalg.lstsq(np.transpose(others), -first)[0]
    if abs(weights - 1).max() > _STRETCHED and all(0.1 < abs(x) < 10 for x in weights):
        named = zip("yz", weights, strict=False)
        ratios = ", ".join(f"d{axis} = {1 / weight:.3g} dx" for axis, weight in named)
        cure = "Resample the snapshots to one spacing, with every axis rising"
        readings[f"if {ratios}. {cure}"] = u * [1, *weights]
    return readings


def _terms(u: np.ndarray, closed: Sequence[int]) -> np.ndarray:
    """The `d` terms of the divergence at fourth order, over the norm of the gradient: `(d, cells)`.
    The two cells beside a wall are left out."""
    d = u.shape[-1]
    inner = tuple(slice(2, -2) if axis in closed else slice(None) for axis in range(d))
    gradient = np.sqrt(sum(np.square(np.diff(u, axis=axis)).sum() for axis in range(d)))
    along = (correlate1d(u[..., a], [1, -8, 0, 8, -1], a, mode="wrap")[inner] for a in range(d))
    return np.stack([term.ravel() for term in along]) / (12 * gradient or 1)


def _halo(values: np.ndarray, closed: Sequence[int]) -> tuple[int, int] | None:
    """The cells before and after the grid that repeat its other end, along a periodic axis."""
    for axis in set(range(values.ndim - 1)) - set(closed):
        planes = np.moveaxis(values, axis, 0)
        step = np.linalg.norm(planes[[1, -1]] - planes[[0, -2]])
        is_mirrored = np.linalg.norm(planes[:2] - planes[:-3:-1]) < 1e-3 * step
        if is_mirrored or step < 1e-6 * np.linalg.norm(values) or not planes[0].any():
            continue
        for count in range(1, 2 * _WIDEST_HALO + 1):
            if np.linalg.norm(planes[:count] - planes[-count:]) < 1e-3 * step:
                return count // 2, count - count // 2
    return None
