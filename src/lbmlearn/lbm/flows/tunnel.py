"""What the flows past a body share: a channel with an inlet and an outlet, and the forces."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import Body, Links, bounce_back, entering, inlet, outlet, positions
from lbmlearn.lbm.flows.base import Flow
from lbmlearn.lbm.forcing import exact_difference
from lbmlearn.lbm.lattice import CS2

_PASSAGES, _FLUSHES = 80, 3  # a run lets the stream pass the body, and the channel, so often
_NUDGE = 0.2  # of `speed`
_SHEDDING_LIFT = 0.05  # the least swing of the lift coefficient
_SUSTAINED = 0.8  # the least that remains of the swing from one half of a record to the next
_IRREGULAR = 0.25  # the largest spread of the periods, over their mean


class Tunnel(Flow):
    """Fluid enters at x = 0 with a parabolic profile of mean `speed`, between walls along x.

    A subclass gives `shape`, `fluid` and `body`, whose height across the stream is `size`.
    """

    defaults: ClassVar[Mapping[str, float]] = {"size": 20, "speed": 0.04, "reynolds": 20.0}
    averaged = ("drag", "lift")

    @cached_property
    def body(self) -> Body:
        """The solid whose drag and lift are measured. Any other solid cell counts as wall."""
        raise NotImplementedError

    @property
    def interval(self) -> int:
        return 2 * math.ceil(self.crossing / 20)

    @property
    def snapshot_interval(self) -> int:
        return 2 * math.ceil(self.crossing / 16)

    @property
    def spin_up(self) -> int:
        """The stream passes through the channel once."""
        return round(self.shape[0] / self.scales.speed)

    @cached_property
    def links(self) -> Links:
        lattice, shape = self.lattice, self.shape
        banks = Body(lattice, ~self.fluid & ~self.body.solid)
        free = self.fluid[..., None] & ~self.body.blocked & ~banks.blocked
        walls = entering(lattice, shape, "-y", "+y")
        upstream, downstream = (entering(lattice, shape, x) & free & ~walls for x in ("-x", "+x"))
        edges = [
            bounce_back(lattice, walls & free),
            inlet(lattice, upstream, self._inflow),
            outlet(lattice, downstream),
        ]
        return Links.join([*edges, self.body.links, banks.links])

    def default_steps(self) -> int:
        distance = max(_PASSAGES * self.scales.size, _FLUSHES * self.shape[0])
        return math.ceil(distance / self.scales.speed)

    def initial(self) -> Tensor:
        """The inflow everywhere, with the pressure that would drive it through an empty channel."""
        (length, height), centres = self.shape, positions(self.shape).double() + 0.5
        gradient = 12 * self.scales.nu * self.scales.speed / height**2
        rho = 1 + gradient * (length - centres[..., :1]) / CS2
        return self.lattice.equilibrium(rho, self._inflow(centres) * self.fluid[..., None])

    def nudged(self, f: Tensor) -> Tensor:
        """`f` with a sideways push behind the body, so that even a symmetric wake sheds."""
        size, cells = self.scales.size, positions(self.shape).double()
        wake = cells[self.body.solid].mean(0) + torch.tensor([size, 0])
        blob = (-(cells - wake).square().sum(-1) / size**2).exp() * self.fluid
        nudge = _NUDGE * self.scales.speed * torch.stack([torch.zeros_like(blob), blob], -1)
        return f + exact_difference(self.lattice, f, nudge)

    def observe(self, f: Tensor) -> dict[str, float]:
        """The force coefficients, `2 F / (speed^2 size)`."""
        return self._coefficients(self.body.force(f))

    def observe_exchange(self, momentum: Tensor) -> dict[str, float]:
        return self._coefficients(-momentum[self.body.blocked.any(-1)].sum(0))

    def summarise(self, times: Tensor, series: Mapping[str, Tensor]) -> dict[str, float]:
        """The mean and the largest forces over the last third of the run. There is a Strouhal
        number if the wake sheds."""
        t, drag, lift = (x[len(x) * 2 // 3 :] for x in (times, series["drag"], series["lift"]))
        summary = {"drag": drag.mean().item(), "lift": lift.mean().item()}
        summary |= {"drag_max": drag.max().item(), "lift_max": lift.max().item()}
        if period := _shedding_period(t, lift):
            summary["strouhal"] = self.crossing / period
        return summary

    def _coefficients(self, force: Tensor) -> dict[str, float]:
        drag, lift = (2 * force / (self.scales.speed**2 * self.scales.size)).tolist()
        return {"drag": drag, "lift": lift}

    def _inflow(self, points: Tensor) -> Tensor:
        """The velocity at `points`, `(..., 2)`: a parabola across each opening of the inlet."""
        column = torch.nn.functional.pad(self.fluid[0], (1, 1))
        low, high = column.diff().nonzero().view(-1, 2).T
        across = (points[..., 1:] - low) / (high - low)
        u = (6 * self.scales.speed * across * (1 - across)).clamp_min(0).sum(-1)
        return torch.stack([u, torch.zeros_like(u)], -1)


def to_unit_circle(points: Tensor, links: Tensor) -> Tensor:
    """The smaller root `s` of `|point + s link| = 1`, for points and links `(n, 2)`."""
    along, length = -(points * links).sum(-1), links.square().sum(-1)
    gap = points.square().sum(-1) - 1
    return (along - (along**2 - length * gap).clamp_min(0).sqrt()) / length


def _shedding_period(t: Tensor, lift: Tensor) -> float | None:
    """The mean time between upward crossings of the mean, if the swing is large, lasting and
    regular. That of the sound which the start sets off is not."""
    swing = lift - lift.mean()
    up = ((swing[:-1] < 0) & (swing[1:] >= 0)).nonzero()[:, 0]
    if len(up) < 3 or swing.max() < _SHEDDING_LIFT:
        return None
    periods = (t[up] + (t[up + 1] - t[up]) * swing[up] / (swing[up] - swing[up + 1])).diff()
    earlier, later = (half.max() - half.min() for half in swing.chunk(2))
    shedding = later > _SUSTAINED * earlier and periods.std() < _IRREGULAR * periods.mean()
    return periods.mean().item() if shedding else None
