"""Boundaries as data, so that every engine applies the same rules.

Streaming is periodic. A boundary then replaces some of the streamed populations, each by an
affine function of post-collision ones, which is all that walls, inlets and outlets need.
"""

from lbmlearn.lbm.boundaries.body import Body
from lbmlearn.lbm.boundaries.edges import bounce_back, inlet, outlet
from lbmlearn.lbm.boundaries.ghosts import closed_axes, ghost_velocities
from lbmlearn.lbm.boundaries.grid import entering, origins, positions
from lbmlearn.lbm.boundaries.links import Links

__all__ = [
    "Body",
    "Links",
    "bounce_back",
    "closed_axes",
    "entering",
    "ghost_velocities",
    "inlet",
    "origins",
    "outlet",
    "positions",
]
