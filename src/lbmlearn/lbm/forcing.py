"""A body force that leaves the collision alone."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.surroundings import Drive

Feedback = Callable[[Tensor], Tensor]
"""A function from the velocity of cells, `(..., d)`, to the force on a unit of their mass."""


def exact_difference(lattice: Lattice, f: Tensor, force: Tensor) -> Tensor:
    """Kupershtokh's `f_eq(rho, j + force) - f_eq(rho, j)`, which is added after colliding `f`."""
    rho, momentum = lattice.moments(f)
    return lattice.equilibrium(rho, momentum + force) - lattice.equilibrium(rho, momentum)


def linear_drag(rate: float) -> Feedback | None:
    return functools.partial(operator.mul, -rate) if rate else None


@dataclass(frozen=True)
class Forcing:
    """The force `drive * field + rho * feedback(u)` on fluid of the density `rho` and velocity `u`.

    The fluid's velocity is that of its populations plus half of the step's force.
    """

    lattice: Lattice
    field: Tensor
    """The force at a drive of 1: `(d,)` if it is uniform, or else `(*shape, d)`."""
    feedback: Feedback | None = None

    def to(self, like: Tensor) -> Self:
        return replace(self, field=self.field.to(like))

    def on_fluid(self, rho: Tensor, u: Tensor, drive: Drive) -> Tensor:
        """The force, from the fluid's own velocity `u`."""
        applied = drive * self.field
        return applied if self.feedback is None else applied + rho * self.feedback(u)

    def in_step(self, rho: Tensor, u: Tensor, drive: Drive) -> Tensor:
        """The force, from the velocity `u` of the populations, by the midpoint rule."""
        if self.feedback is None:
            return drive * self.field
        return self.on_fluid(rho, u + self.on_fluid(rho, u, drive) / (2 * rho), drive)

    def fluid_velocity(self, rho: Tensor, u: Tensor, drive: Drive) -> Tensor:
        """The fluid's velocity, from the velocity `u` of the populations."""
        return u.addcdiv(self.in_step(rho, u, drive), rho, value=0.5)

    def push(self, f: Tensor, drive: Drive, share: float = 1.0) -> Tensor:
        """What a `share` of the step's force adds to the populations `f`."""
        rho, momentum = self.lattice.moments(f)
        return exact_difference(self.lattice, f, share * self.in_step(rho, momentum / rho, drive))

    def pulled_back(self, f: Tensor, drive: Drive) -> Tensor:
        """The populations of a fluid that has the moments of `f`: half of the force less."""
        rho, momentum = self.lattice.moments(f)
        force = self.on_fluid(rho, momentum / rho, drive)
        return f + exact_difference(self.lattice, f, -force / 2)
