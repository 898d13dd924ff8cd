"""A user's geometry: a picture or an array of the solid cells `(nx, ny)` in a channel along x."""

from lbmlearn.lbm.masks.geometry import Geometry
from lbmlearn.lbm.masks.reading import read_mask
from lbmlearn.lbm.masks.regions import Box, body_of, frontal_height, sealed
from lbmlearn.lbm.masks.scaling import resampled

__all__ = ["Box", "Geometry", "body_of", "frontal_height", "read_mask", "resampled", "sealed"]
