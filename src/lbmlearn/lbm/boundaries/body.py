"""A resting solid inside the grid, and the force on it."""

from collections.abc import Callable, Collection

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries.edges import bounce_back
from lbmlearn.lbm.boundaries.grid import address, listed, origins
from lbmlearn.lbm.boundaries.links import Links
from lbmlearn.lbm.lattice import Lattice

Surface = Callable[[Tensor, Tensor], Tensor]
"""A function from the centres of fluid cells `(n, d)` and the links `(n, d)` that lead from them
into a body, to the part of each link `(n,)` that lies in the fluid."""


class Body:
    """The cells `solid` as a staircase or, given its true `surface`, as a smooth shape.

    It wraps around the `periodic` axes, and goes on straight beyond any other edge that it touches.
    A smooth body needs two cells of fluid all around.
    """

    def __init__(
        self,
        lattice: Lattice,
        solid: Tensor,
        periodic: Collection[int] = (),
        surface: Surface | None = None,
    ) -> None:
        self.lattice, self.solid = lattice, solid
        along_axes = zip(origins(lattice, solid.shape).unbind(-1), solid.shape, strict=True)
        origin = tuple(
            x % length if axis in periodic else x.clamp(0, length - 1)
            for axis, (x, length) in enumerate(along_axes)
        )
        self.blocked = solid[origin] & ~solid[..., None]
        """Which populations of the fluid, `(*shape, q)`, come out of the body."""

        cells, i = listed(self.blocked)
        self._returned = self._sent = address(self.blocked.shape, cells, i)
        held = solid[..., None].expand_as(self.blocked).flatten().clone()
        if surface is None:
            reflected = bounce_back(lattice, self.blocked)
        else:  # what returns is not what was sent, so that is left to arrive in the solid
            reflected = self._interpolated(surface)
            self._sent = address(self.blocked.shape, cells - lattice.c[i], lattice.opposite[i])
            held[self._sent] = False
        self.links = Links.join([reflected, self._at_rest(held.nonzero()[:, 0])])

    def force(self, f: Tensor) -> Tensor:
        """The momentum `(d,)` that crossed the surface in the step that led to `f`, less the
        pressure of fluid at rest, which does not cancel on a body that touches an edge."""
        flat, i = f.cpu().flatten(), self._returned % self.lattice.q
        exchanged = flat[self._returned] + flat[self._sent] - 2 * self.lattice.w[i]
        return -exchanged @ self.lattice.c[i]

    def _interpolated(self, surface: Surface) -> Links:
        """Bouzidi, Firdaouss and Lallemand's linear bounce-back."""
        shape, (cells, i) = self.blocked.shape, listed(self.blocked)
        c, back = self.lattice.c[i], self.lattice.opposite[i]
        twice = 2 * surface(cells.double() + 0.5, -c)
        near = twice < 1  # the surface is less than halfway along the link
        share = torch.where(near, twice, 1 / twice)
        other = torch.where(near, address(shape, cells + c, back), self._returned)
        sources = torch.stack([address(shape, cells, back), other], -1)
        weights = torch.stack([share, 1 - share], -1)
        return Links(self._returned, sources, weights, torch.zeros_like(share))

    def _at_rest(self, targets: Tensor) -> Links:
        """The engines collide and check every cell, so solid ones must hold a physical state."""
        rest = self.lattice.w[targets % self.lattice.q]
        return Links(targets, targets[:, None], torch.zeros_like(rest)[:, None], rest)
