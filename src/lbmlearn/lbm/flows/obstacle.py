"""A channel with a body of the user's own."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbmlearn.errors import InputError, blaming
from lbmlearn.lbm import masks
from lbmlearn.lbm.boundaries import Body, positions
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.tunnel import Tunnel
from lbmlearn.lbm.forcing import exact_difference
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import MIN_SIZE, Scales

_NUDGE = 0.2  # of `speed`


@FLOWS.register("obstacle")
class Obstacle(Tunnel):
    """`mask` draws the whole channel. `size` is the height that its body blocks: by default as
    drawn, with a cell to a pixel, and otherwise the mask is scaled to it."""

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        mask: Path | None = None,
    ) -> None:
        drawn = _drawn(mask)
        zoom = scales.size / masks.frontal_height(drawn)
        self._shape = tuple(max(1, round(zoom * length)) for length in drawn.shape)
        self._mask = mask
        super().__init__(lattice, scales, steps)
        with blaming(f"flow.mask={mask}, scaled to flow.size={scales.size}"):
            self._solid = masks.sealed(masks.resampled(drawn, self._shape))

    @classmethod
    def default_scales(cls, options: Mapping[str, Any]) -> Mapping[str, float]:
        height = masks.frontal_height(_drawn(options.get("mask")))
        return {**cls.defaults, "size": max(height, MIN_SIZE)}

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @cached_property
    def fluid(self) -> Tensor:
        return torch.from_numpy(~self._solid)

    @cached_property
    def body(self) -> Body:
        return Body(self.lattice, torch.from_numpy(masks.body_of(self._solid)))

    def initial(self) -> Tensor:
        """With a sideways nudge behind the body, without which a symmetric wake would not shed."""
        f, size, cells = super().initial(), self.scales.size, positions(self.shape).double()
        wake = cells[self.body.solid].mean(0) + torch.tensor([size, 0])
        blob = (-(cells - wake).square().sum(-1) / size**2).exp() * self.fluid
        nudge = _NUDGE * self.scales.speed * torch.stack([torch.zeros_like(blob), blob], -1)
        return f + exact_difference(self.lattice, f, nudge)

    def _too_large(self) -> str:
        length, height = self.shape
        return (
            f"flow.mask={self._mask} is too large; a lower flow.size scales it down. "
            f"At flow.size={self.scales.size} its grid of {length} x {height}"
        )


def _drawn(mask: object) -> np.ndarray:
    if mask is None:
        raise InputError("flow.mask=FILE is required: a PNG or a .npy of the solid cells")
    with blaming(f"flow.mask={mask}"):
        return masks.sealed(masks.read_mask(Path(str(mask))))
