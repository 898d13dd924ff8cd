"""Flows that are left to themselves from a given velocity, and are the same on every grid."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import spectral
from lbmlearn.lbm.domain import Domain
from lbmlearn.lbm.flows.base import FLOWS, Flow, build_flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales

_LOOKS = {2: 41, 3: 6}  # observations while `speed` crosses the box once


class FreeFlow(Flow):
    """A flow that nothing drives, and whose finer runs are references for a closure."""

    @property
    def interval(self) -> int:
        crossing = self.scales.size / self.scales.speed
        return 2 * max(1, round(crossing / _LOOKS[self.lattice.d] / 2))

    @cached_property
    def domain(self) -> Domain:
        raise NotImplementedError

    def only_sets_the_start(self, setting: str) -> bool:
        return self.force is None and (self.links is None or self.links.velocities is None)

    def populations(self, u: Tensor, rho: Tensor | None = None) -> Tensor:
        """With the velocity `u`, its viscous stress, and by default the density that it needs."""
        rho = self.domain.balanced_density(u) if rho is None else rho
        gradient = self.domain.gradient(u)
        return spectral.chapman_enskog(self.lattice, rho, u, gradient, self.scales.tau)

    def refined(self, factor: float) -> Self:
        """The same flow, at the same Mach and Reynolds numbers, with `factor` times the cells
        along a side and `factor` times the steps."""
        fine, scales = copy.copy(self), self.scales
        for name in vars(self):  # what is cached is that of the old grid
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(fine)[name]
        size, tau = round(factor * scales.size), 0.5 + factor * (scales.tau - 0.5)
        Flow.__init__(
            fine, self.lattice, Scales(size, scales.speed, tau), round(factor * self.steps)
        )
        fine.require_memory()
        return fine


def build_free(
    spec: Mapping[str, Any], lattice: Lattice, tau: float | None = None, seed: int | None = None
) -> FreeFlow:
    """As `build_flow`, with the field of `seed` if the flow has more than one."""
    seeded = seed is not None and is_seeded(spec)
    flow = build_flow({**spec, "seed": seed} if seeded else spec, lattice, tau)
    if not isinstance(flow, FreeFlow):
        raise InputError(
            f"flow={flow.name} is not one of the turbulent periodic flows, nor a box of vortices"
        )
    return flow


def is_seeded(spec: Mapping[str, Any]) -> bool:
    return "seed" in FLOWS.defaults(str(spec.get("name")))
