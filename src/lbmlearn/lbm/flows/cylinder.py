"""Schäfer and Turek's channel with a cylinder."""

from functools import cached_property

from torch import Tensor

from lbmlearn.lbm.boundaries import Body, positions
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.tunnel import Tunnel, to_unit_circle

_LENGTH, _HEIGHT, _CENTRE = 22, 4.1, 2  # in diameters


@FLOWS.register("cylinder")
class Cylinder(Tunnel):
    """A channel of 22 x 4.1 diameters with the cylinder at (2, 2), just off its axis.

    `size` is the diameter, best a multiple of 10, and `speed` the mean of the parabolic inflow.
    """

    @property
    def shape(self) -> tuple[int, ...]:
        return _LENGTH * self.scales.size, round(_HEIGHT * self.scales.size)

    @cached_property
    def fluid(self) -> Tensor:
        from_centre = positions(self.shape).double() + 0.5 - _CENTRE * self.scales.size
        return from_centre.norm(dim=-1) > self.scales.size / 2

    @cached_property
    def body(self) -> Body:
        return Body(self.lattice, ~self.fluid, surface=self._to_circle)

    def _to_circle(self, points: Tensor, links: Tensor) -> Tensor:
        radius = self.scales.size / 2
        return to_unit_circle((points - _CENTRE * self.scales.size) / radius, links / radius)
