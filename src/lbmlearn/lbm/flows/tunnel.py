"""What the flows past a body share: a channel with an inlet and an outlet, and the forces."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import Body, Links, bounce_back, entering, inlet, outlet, positions
from lbmlearn.lbm.flows.base import Flow
from lbmlearn.lbm.lattice import CS2

_PASSAGES, _FLUSHES = 80, 3  # a run lets the stream pass the body, and the channel, so often
_SHEDDING_LIFT = 0.05  # the least swing of the lift coefficient
_SUSTAINED = 0.8  # the least that remains of the swing from one half of a record to the next
_IRREGULAR = 0.25  # the largest spread of the periods, over their mean


class Tunnel(Flow):
    """Fluid enters at x = 0 with a parabolic profile of mean `speed`, between walls along x.

    A subclass gives `shape`, `fluid` and `body`, whose height across the stream is `size`.
    """

    defaults: ClassVar[Mapping[str, float]] = {"size": 20, "speed": 0.04, "reynolds": 20.0}

    @cached_property
    def body(self) -> Body:
        """The solid whose drag and lift are measured. Any other solid cell counts as wall."""
        raise NotImplementedError

    @property
    def interval(self) -> int:
        return 2 * math.ceil(self.crossing / 20)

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

    def observe(self, f: Tensor) -> dict[str, float]:
        """The force coefficients, `2 F / (speed^2 size)`."""
        drag, lift = (2 * self.body.force(f) / (self.scales.speed**2 * self.scales.size)).tolist()
        return {"drag": drag, "lift": lift}

    def summarise(self, times: Tensor, series: Mapping[str, Tensor]) -> dict[str, float]:
        """Over the last third of the run. There is a Strouhal number if the wake sheds."""
        t, drag, lift = (x[len(x) * 2 // 3 :] for x in (times, series["drag"], series["lift"]))
        summary = {"drag": drag.mean().item(), "lift": lift.mean().item()}
        summary |= {"drag_max": drag.max().item(), "lift_max": lift.max().item()}
        if period := _shedding_period(t, lift):
            summary["strouhal"] = self.crossing / period
        return summary

    def _inflow(self, points: Tensor) -> Tensor:
        """The velocity at `points`, `(..., 2)`: a parabola across each opening of the inlet."""
        column = torch.nn.functional.pad(self.fluid[0], (1, 1))
        low, high = column.diff().nonzero().view(-1, 2).T
        across = (points[..., 1:] - low) / (high - low)
        u = (6 * self.scales.speed * across * (1 - across)).clamp_min(0).sum(-1)
        return torch.stack([u, torch.zeros_like(u)], -1)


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
