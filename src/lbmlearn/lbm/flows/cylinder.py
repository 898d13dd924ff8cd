"""Schäfer and Turek's channel with a cylinder."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import Links, bounce_back, origins, positions
from lbmlearn.lbm.flows import FLOWS, Flow
from lbmlearn.lbm.lattice import CS2

_OUTLET_PULL = 0.3  # how hard the outlet holds the density at 1; harder reflects more sound


@FLOWS.register("cylinder")
class Cylinder(Flow):
    """A channel of 22 x 4.1 diameters with the cylinder at (2, 2), just off its axis.

    `size` is the diameter, best a multiple of 10, and `speed` the mean of the parabolic inflow.
    """

    defaults: ClassVar = {"size": 20, "speed": 0.04, "reynolds": 20.0}

    @property
    def shape(self) -> tuple[int, ...]:
        return 22 * self.scales.size, round(4.1 * self.scales.size)

    @property
    def interval(self) -> int:
        return 2 * math.ceil(self._passage / 20)

    @property
    def _passage(self) -> float:
        return self.scales.size / self.scales.speed

    @cached_property
    def fluid(self) -> Tensor:
        return self._from_centre.norm(dim=-1) > self.scales.size / 2

    @cached_property
    def links(self) -> Links:
        lattice, (length, height) = self.lattice, self.shape
        x, y = origins(lattice, self.shape).unbind(-1)
        wall = (y < 0) | (y >= height)
        velocity = self._inflow(y + 0.5 + lattice.c[:, 1] / 2) * ((x < 0) & ~wall)[..., None]
        edges = bounce_back(lattice, wall | (x < 0), velocity)
        # Inside the cylinder, what the fluid sends in is kept, for the force. The rest is reset.
        inner = (self._from_solid & ~self.fluid[..., None]).flatten().nonzero()[:, 0]
        reset = Links(
            inner, inner[:, None], torch.zeros(len(inner), 1).double(), lattice.w[inner % lattice.q]
        )
        return Links.join([edges, self._outlet((x >= length) & ~wall), self._surface(), reset])

    def default_steps(self) -> int:
        return math.ceil(80 * self._passage)

    def initial(self) -> Tensor:
        x, y = (positions(self.shape) + 0.5).double().unbind(-1)
        gradient = 12 * self.scales.nu * self.scales.speed / self.shape[1] ** 2
        rho = 1 + gradient * (self.shape[0] - x)[..., None] / CS2
        return self.lattice.equilibrium(rho, self._inflow(y) * self.fluid[..., None])

    def observe(self, f: Tensor) -> dict[str, float]:
        """The force coefficients, from the momentum that crosses the surface on each link."""
        arrived, left = self._crossings
        flat = f.cpu().flatten()
        force = -(flat[arrived] + flat[left]) @ self.lattice.c[arrived % self.lattice.q]
        drag, lift = (2 * force / (self.scales.speed**2 * self.scales.size)).tolist()
        return {"drag": drag, "lift": lift}

    def summarise(self, times: Tensor, series: Mapping[str, Tensor]) -> dict[str, float]:
        """Over the last third of the run. There is a Strouhal number if the wake sheds."""
        t, drag, lift = (x[len(x) * 2 // 3 :] for x in (times, series["drag"], series["lift"]))
        summary = {"drag": drag.mean().item(), "lift": lift.mean().item()}
        summary |= {"drag_max": drag.max().item(), "lift_max": lift.max().item()}
        swing = lift - lift.mean()
        up = ((swing[:-1] < 0) & (swing[1:] >= 0)).nonzero()[:, 0]
        if len(up) >= 3 and swing.max() > 0.05:
            crossings = t[up] + (t[up + 1] - t[up]) * swing[up] / (swing[up] - swing[up + 1])
            summary["strouhal"] = self._passage / crossings.diff().mean().item()
        return summary

    def _inflow(self, y: Tensor) -> Tensor:
        across = y.double() / self.shape[1]
        u = 6 * self.scales.speed * across * (1 - across)
        return torch.stack([u, torch.zeros_like(u)], -1)

    @cached_property
    def _from_centre(self) -> Tensor:
        return positions(self.shape).double() + 0.5 - 2 * self.scales.size

    @cached_property
    def _from_solid(self) -> Tensor:
        """Which populations, `(*shape, q)`, stream out of the cylinder."""
        origin = self._from_centre[..., None, :] - self.lattice.c
        return origin.norm(dim=-1) <= self.scales.size / 2

    @cached_property
    def _crossings(self) -> tuple[Tensor, Tensor]:
        """For each link through the surface: its population in the fluid, and in the solid."""
        arrived = (self._from_solid & self.fluid[..., None]).flatten().nonzero()[:, 0]
        i = arrived % self.lattice.q
        return arrived, self._address(arrived, -self.lattice.c[i], self.lattice.opposite[i])

    def _address(self, flat: Tensor, shift: Tensor, i: Tensor) -> Tensor:
        """Population `i` of the cell that lies `shift` away from the cell of `flat`."""
        cell = flat // self.lattice.q + (shift[..., 0] * self.shape[1] + shift[..., 1]).long()
        return cell * self.lattice.q + i

    def _surface(self) -> Links:
        """Bouzidi's interpolated bounce-back, which sees the true circle."""
        targets = self._crossings[0]
        i = targets % self.lattice.q
        c, back = self.lattice.c[i], self.lattice.opposite[i]
        p = self._from_centre.flatten(0, 1)[targets // self.lattice.q]
        along, length = (p * c).sum(-1), c.square().sum(-1)
        gap = p.square().sum(-1) - (self.scales.size / 2) ** 2
        twice = 2 * (along - (along**2 - length * gap).clamp_min(0).sqrt()) / length
        near = twice < 1  # the surface is less than halfway along the link
        first = torch.where(near, twice, 1 / twice)
        second = torch.where(near, self._address(targets, c, back), targets)
        sources = torch.stack([self._address(targets, 0 * c, back), second], -1)
        return Links(targets, sources, torch.stack([first, 1 - first], -1), 0 * first)

    def _outlet(self, unknown: Tensor) -> Links:
        """Copy what the column before receives, and pull the density gently towards 1."""
        targets, q = unknown.flatten().nonzero()[:, 0], self.lattice.q
        i = targets % q
        copied = self._address(targets, -self.lattice.c[i] * torch.tensor([0, 1]), i)
        sources = torch.cat([copied[:, None], (targets - i)[:, None] + torch.arange(q)], -1)
        pull = _OUTLET_PULL * self.lattice.w[i, None]
        return Links(targets, sources, torch.cat([pull**0, -pull.expand(-1, q)], -1), pull[:, 0])
