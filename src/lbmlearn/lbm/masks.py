"""A user's geometry: a picture or an array of the solid cells `(nx, ny)` in a channel along x."""

import math
import warnings
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from lbmlearn.errors import InputError
from lbmlearn.memory import require_memory

_CONVENTION = "Dark pixels are solid in a picture, and non-zero entries in an array (nx, ny)"
_VALUES_PER_PIXEL = 3  # float64s' worth, to decode a pixel and label its region


def read_mask(path: Path) -> np.ndarray:
    """The solid cells of a `.npy` file or of a picture, in which y points up."""
    if not path.is_file():
        raise InputError("it is not a file")
    try:
        return _read_array(path) if path.suffix.lower() == ".npy" else _read_picture(path)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError("the picture is too large. Scale it down") from None
    except (OSError, ValueError, EOFError, SyntaxError) as error:
        raise InputError(f"it is not a readable PNG or .npy file ({error})") from None


def sealed(solid: np.ndarray) -> np.ndarray:
    """`solid`, with every pocket filled that the stream does not pass through.

    Two solid cells that meet only at a corner get a third, or a diagonal link would leak between.
    """
    if not solid.any():
        raise InputError(f"the mask is empty: it has no solid cell. {_CONVENTION}")
    solid, before = solid.copy(), 0
    while solid.sum() > before:
        before = solid.sum()
        for view in (solid, solid[::-1]):
            view[1:, :-1] |= view[:-1, :-1] & view[1:, 1:] & ~view[:-1, 1:]
    stream = _spanning(~solid, diagonals=False)
    if not stream.any():
        raise InputError(
            f"the mask is closed: no fluid leads from its left edge to its right. {_CONVENTION}"
        )
    return ~stream


def body_of(solid: np.ndarray) -> np.ndarray:
    """The solid cells without the walls that run from inlet to outlet, if that leaves any."""
    body = solid & ~_spanning(solid, diagonals=True)
    return body if body.any() else solid


def frontal_height(solid: np.ndarray) -> int:
    """How many rows the body blocks."""
    return int(body_of(solid).any(0).sum())


def resampled(solid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """On another grid, a cell is solid if at least half of it was."""
    cover = Image.fromarray(solid.astype(np.float32)).resize(
        (shape[1], shape[0]), Image.Resampling.BOX
    )
    return np.asarray(cover) >= 0.5


def _spanning(cells: np.ndarray, diagonals: bool) -> np.ndarray:
    """The connected regions of `cells` that reach from the first column to the last."""
    regions, _ = ndimage.label(cells, np.ones((3, 3)) if diagonals else None)
    return cells & np.isin(regions, np.intersect1d(regions[0], regions[-1]))


def _read_array(path: Path) -> np.ndarray:
    values = np.lib.format.open_memmap(path, mode="r")
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise InputError(
            f"it must hold numbers of shape (nx, ny), not {values.dtype} of shape {values.shape}"
        )
    _require_room(values.shape)
    if not np.isfinite(values).all():
        raise InputError("it holds values that are not finite")
    return np.asarray(values != 0)


def _read_picture(path: Path) -> np.ndarray:
    quiet = warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning)
    with quiet, Image.open(path) as picture:
        _require_room(picture.size)
        if picture.mode.startswith("I;16"):  # Pillow would clip these greys, not scale them
            dark = np.asarray(picture) < 2**15
        else:
            paper = Image.new("RGBA", picture.size, "white")
            drawn = Image.alpha_composite(paper, picture.convert("RGBA"))
            dark = np.asarray(drawn.convert("L")) < 2**7
    return dark[::-1].T


def _require_room(shape: tuple[int, ...]) -> None:
    what = f"the mask is too large: reading {shape[0]} x {shape[1]} cells"
    require_memory(_VALUES_PER_PIXEL * math.prod(shape), what)
