"""What the flows in a no-slip box share."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.lbm import spectral
from lbmlearn.lbm.boundaries import Body, Links, bounce_back, entering
from lbmlearn.lbm.flows.free import FreeFlow

_PROBE = {2: 96, 3: 24}  # the grid on which the largest speed is sought
_NUDGE = 1e-5  # of the box, for the derivatives of the potential


class WalledFlow(FreeFlow):
    """A free flow among resting walls and solid cells."""

    @property
    def closed(self) -> tuple[int, ...]:
        """The axes that end on walls. Any other is periodic."""
        return tuple(range(self.lattice.d))

    @cached_property
    def links(self) -> Links | None:
        lattice, periodic = self.lattice, set(range(self.lattice.d)) - set(self.closed)
        faces = [side + "xyz"[axis] for axis in self.closed for side in "-+"]
        walls = entering(lattice, self.shape, *faces)
        if self.fluid.all():
            return bounce_back(lattice, walls) if faces else None
        body = Body(lattice, ~self.fluid, periodic)
        edges = bounce_back(lattice, walls & self.fluid[..., None] & ~body.blocked)
        return Links.join([edges, body.links])

    def observe_velocity(self, u: Tensor) -> dict[str, float]:
        enstrophy = self.domain.curl(u).square().sum(-1).mean() / 2
        return {"energy": spectral.energy(u).item(), "enstrophy": enstrophy.item()}


class Box(WalledFlow):
    """A square or a cube of side 1, with walls all around.

    A subclass gives a potential. Its curl, scaled to a top speed of `speed`, is the first velocity.
    """

    defaults: ClassVar[Mapping[str, float]] = {"size": 48, "speed": 0.08, "tau": 0.515}

    def default_steps(self) -> int:
        return (54 if self.lattice.d == 2 else 4) * self.interval

    def potential(self, axes: Sequence[Tensor]) -> Tensor:
        """The potential on the grid of these `axes`: `(*shape, 1)` in 2D, and `(*shape, 3)` in
        3D."""
        raise NotImplementedError

    def initial(self) -> Tensor:
        top = self._curl(_PROBE[self.lattice.d]).norm(dim=-1).max()
        u = self.scales.speed / top * self._curl(self.scales.size)
        return self.populations(u * self.fluid[..., None])

    def _curl(self, size: int) -> Tensor:
        d, centres = self.lattice.d, (torch.arange(size, dtype=torch.float64) + 0.5) / size

        def along(axis: int) -> Tensor:
            nudges = _NUDGE * torch.eye(d, dtype=torch.float64)[axis, :, None]
            ahead, behind = (self.potential(list(centres + x)) for x in (nudges, -nudges))
            return (ahead - behind) / (2 * _NUDGE)

        x, y, *z = map(along, range(d))
        if not z:
            return torch.cat([y, -x], -1)
        curl = y[..., 2] - z[0][..., 1], z[0][..., 0] - x[..., 2], x[..., 1] - y[..., 0]
        return torch.stack(curl, -1)


def no_slip(distance: Tensor) -> Tensor:
    """A factor that takes a potential and its slope to zero within a tenth of the box of a wall."""
    return (10 * distance).tanh().square()
