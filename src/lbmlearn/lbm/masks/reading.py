"""The solid cells of a picture or an array, and what had to be assumed to find them."""

import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError
from scipy import ndimage

from lbmlearn.errors import InputError
from lbmlearn.memory import require_memory

_VALUES_PER_PIXEL = 5  # float64s' worth, to decode a pixel, label its region and scale it
_FULL_SCALES = (1, 255, 65535)
_OVERSHOOT = 0.4  # of the full scale: more than interpolation adds at a sharp edge
_BLURRED_EDGE = 3  # cells
_TINT, _SHADE = 0.1, 0.25  # of the full scale, from the background: yellow on white is 0.11


@dataclass
class Reading:
    """The solid cells `(nx, ny)` of a file, and as a sentence the `rule` that found them."""

    solid: np.ndarray
    rule: str
    warnings: list[str] = field(default_factory=list)


def read_mask(path: Path) -> np.ndarray:
    """The solid cells of a `.npy` file or of a picture, in which y points up."""
    return read(path).solid


def read(path: Path, invert: bool = False, threshold: float | None = None) -> Reading:
    """A mask from a file: solid above `threshold`, or with `invert` where it is not.

    In a picture the threshold is a darkness, from 0 for white to 1 for black.
    """
    if not path.is_file():
        raise InputError("it is not a file")
    reader = _read_array if path.suffix.lower() == ".npy" else _read_picture
    try:
        return reader(path, invert, threshold)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError("the picture is too large. Scale it down") from None
    except UnidentifiedImageError:
        raise InputError("it is not a readable picture or .npy file") from None
    except (OSError, ValueError, EOFError, SyntaxError) as error:
        raise InputError(f"it is not a readable picture or .npy file ({error})") from None


def _read_array(path: Path, invert: bool, threshold: float | None) -> Reading:
    stored = np.lib.format.open_memmap(path, mode="r")
    if stored.ndim != 2 or stored.dtype.kind not in "biuf" or not stored.size:
        raise InputError(
            f"it must hold numbers of shape (nx, ny), not {stored.dtype} of shape {stored.shape}"
        )
    _require_room(stored.shape)
    reading = _solid_entries(_finite(np.array(stored, float)), invert, threshold)
    if stored.shape[0] < stored.shape[1]:
        reading.warnings.append(
            f"the mask's shape {stored.shape} is taken as (nx, ny), a channel that is higher than "
            "it is long. If it holds the rows of a picture, save mask[::-1].T instead"
        )
    return reading


def _solid_entries(values: np.ndarray, invert: bool, threshold: float | None) -> Reading:
    low, high = values.min(), values.max()
    if threshold is None and _are_labels(values):
        rule = "zero" if invert else "non-zero"
        return Reading((values != 0) != invert, f"Solid is every {rule} entry of the mask.")
    if threshold is None and low < -_OVERSHOOT * high:
        raise InputError(
            f"it holds values from {low:.3g} to {high:.3g}. Say which are solid: those above "
            "flow.threshold=VALUE, or with flow.invert=true the others"
        )
    rule = "at most" if invert else "above"
    said = f"The mask's values run from {low:.3g} to {high:.3g}, and solid is {rule}"
    return _cut(values, _full_scale(high), invert, threshold, said)


def _read_picture(path: Path, invert: bool, threshold: float | None) -> Reading:
    if threshold is not None and not 0 <= threshold < 1:
        raise InputError(
            f"flow.threshold={threshold:g} must be a darkness: 0 is white, and 1 is black"
        )
    quiet = warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning)
    # Given a path, Pillow maps a TIFF into memory, and scrambles one that is to be turned.
    with quiet, path.open("rb") as file, Image.open(file) as picture:
        _require_room(picture.size)
        pages = getattr(picture, "n_frames", 1)
        picture.load()
        brightness = _brightness(ImageOps.exif_transpose(picture) or picture, invert)
    said = f"Solid is every pixel of the mask with a darkness {'up to' if invert else 'above'}"
    reading = _cut(1 - brightness[::-1].T, 1, invert, threshold, said)
    if pages > 1:
        reading.warnings.append(f"the mask holds {pages} pictures, and only the first is used")
    return reading


def _brightness(picture: Image.Image, on_black: bool) -> np.ndarray:
    """Each pixel's brightness, from 0 for black to 1 for white. What is transparent shows the
    background."""
    if picture.mode.startswith(("I", "F")):  # Pillow would clip these greys, not scale them
        grey = _finite(np.asarray(picture, np.float32))
    else:
        paper = Image.new("RGBA", picture.size, "black" if on_black else "white")
        grey = np.asarray(Image.alpha_composite(paper, picture.convert("RGBA")).convert("L"))
    fitting = (full for full in _FULL_SCALES if grey.max() <= (1 + _OVERSHOOT) * full)
    return grey / np.float32(next(fitting, grey.max()))


def _cut(
    values: np.ndarray, full: float, invert: bool, threshold: float | None, said: str
) -> Reading:
    """Cut `values` at the `threshold`, by default half of `full`. Warn if that drops more than a
    blurred edge."""
    level = full / 2 if threshold is None else threshold
    reading = Reading((values > level) != invert, f"{said} {level:g} (flow.threshold).")
    if threshold is None and not reading.solid.all():
        background = np.median(values[~reading.solid])
        contrast = (background - values if invert else values - background) / full
        if (faint := _faint_shapes(contrast, reading.solid)).any():
            reading.warnings.append(
                f"{faint.sum():,} cells of the mask are too faint to count as solid, and are taken "
                f"as fluid. Their values are about {np.median(values[faint]):.2g}, and "
                "flow.threshold sets the level"
            )
    return reading


def _faint_shapes(contrast: np.ndarray, solid: np.ndarray) -> np.ndarray:
    """The fluid cells that stand out from the background, and are no blur or noise at an edge."""
    far = ~ndimage.maximum_filter(solid, 2 * _BLURRED_EDGE + 1)
    tinted = ndimage.binary_opening(contrast > _TINT, np.ones((2, 2)))
    halo = ndimage.binary_propagation(solid, mask=tinted)
    return far & ((contrast > _SHADE) | (tinted & ~halo))


def _are_labels(values: np.ndarray) -> bool:
    """Whether the values name regions on a background of 0. Shades, unlike them, fade into it."""
    marked = values != 0
    marks = np.unique(values[marked])
    if len(marks) <= 1:
        return True
    if marked.all() or (marks != marks.round()).any():
        return False
    rim, size = marked & ~ndimage.minimum_filter(marked, 3), np.abs(values)
    fading = size[rim] < ndimage.maximum_filter(size, 3)[rim]
    return len(marks) == 2 or bool(fading.mean() < 0.5)


def _full_scale(peak: float) -> float:
    """The value of a cell that is wholly solid: a usual one near the peak, or else the peak."""
    return next((full for full in _FULL_SCALES if abs(peak / full - 1) <= _OVERSHOOT), peak)


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError("it holds values that are not finite")
    return values


def _require_room(shape: tuple[int, ...]) -> None:
    what = f"the mask is too large: reading {shape[0]} x {shape[1]} cells"
    require_memory(_VALUES_PER_PIXEL * math.prod(shape), what)
