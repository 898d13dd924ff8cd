"""A channel with a body of the user's own."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import torch
from pydantic import FiniteFloat, validate_call
from scipy import ndimage
from torch import Tensor

from lbmlearn.errors import InputError, blaming, validating
from lbmlearn.lbm.boundaries import Body
from lbmlearn.lbm.flows.base import FLOWS, Setup
from lbmlearn.lbm.flows.tunnel import Tunnel
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.masks import Box, Geometry
from lbmlearn.lbm.scales import MIN_SIZE, Scales


@FLOWS.register("obstacle")
class Obstacle(Tunnel):
    """`mask` draws the whole channel. `size` is the height that its body blocks: by default as
    drawn, with a cell to a pixel, and otherwise the mask is scaled to it.

    `invert` swaps solid and fluid, and `threshold` is the level that parts them. `body` is a box
    `(x0, y0, x1, y1)` of the mask, whose solid cells are the body.
    """

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        mask: Path | None = None,
        invert: bool = False,
        threshold: FiniteFloat | None = None,
        body: Box | None = None,
    ) -> None:
        drawn = _drawn(mask=mask, invert=invert, threshold=threshold, body=body)
        zoom = scales.size / drawn.height
        self._shape = tuple(max(1, round(zoom * length)) for length in drawn.solid.shape)
        self._mask, self._drawn = mask, drawn
        super().__init__(lattice, scales, steps)
        with blaming(f"flow.mask={mask}, scaled to flow.size={scales.size}"):
            self._geometry = drawn.scaled(self._shape)

    @classmethod
    def default_scales(cls, options: Mapping[str, Any]) -> Mapping[str, float]:
        with validating("flow"):
            height = _drawn(**options).height
        return {**cls.defaults, "size": max(height, MIN_SIZE)}

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @cached_property
    def fluid(self) -> Tensor:
        return torch.from_numpy(~self._geometry.solid)

    @cached_property
    def body(self) -> Body:
        """The body, which goes on into a drawn floor or ceiling as it does beyond the grid."""
        solid, body = self._geometry.solid, self._geometry.body
        footing = ndimage.maximum_filter(body, (1, 3)) & solid.all(0)
        return Body(self.lattice, torch.from_numpy(body | footing))

    @cached_property
    def setup(self) -> Setup:
        geometry = self._geometry
        solid, body = geometry.solid, geometry.body
        regions = {"fluid": ~solid, "wall": solid & ~body, "body": body} | geometry.changes
        return Setup(geometry.notes, geometry.warnings, regions)

    def initial(self) -> Tensor:
        return self.nudged(super().initial())

    def _on_grid(self, scales: Scales, steps: int) -> Self:
        """The flow with its drawing scaled to a whole multiple of this grid, however that was
        rounded."""
        fine = super()._on_grid(scales, steps)
        shape = tuple(round(length * scales.size / self.scales.size) for length in self.shape)
        if fine.shape != shape:
            fine._shape, fine._geometry = shape, self._drawn.scaled(shape)
        return fine

    def _too_large(self) -> str:
        length, height = self.shape
        return (
            f"flow.mask={self._mask} is too large; a lower flow.size scales it down. "
            f"At flow.size={self.scales.size} its grid of {length} x {height}"
        )


@validate_call
def _drawn(
    *,
    mask: Path | None = None,
    invert: bool = False,
    threshold: FiniteFloat | None = None,
    body: Box | None = None,
    **_others: Any,
) -> Geometry:
    if mask is None:
        raise InputError("flow.mask=FILE is required: a picture or a .npy of the solid cells")
    with blaming(f"flow.mask={mask}"):
        return Geometry.read(mask, invert, threshold, body)
