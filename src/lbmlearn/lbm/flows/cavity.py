"""The lid-driven cavity."""

from functools import cached_property
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from lbmlearn.lbm.boundaries import Links, bounce_back, entering
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.driven import DrivenFlow
from lbmlearn.lbm.lattice import Lattice

_STOKES_EIGENVALUE = 52.3  # the smallest of a unit square; a cube's is a little larger


def lid_and_walls(lattice: Lattice, shape: tuple[int, ...], speed: float) -> tuple[Links, Links]:
    """The resting walls of a box, and its top in y, which moves along +x.

    The diagonals through the top corners belong to the walls. Giving them to the lid would make
    the whole flow first order.
    """
    sides = ("-x", "+x", "-z", "+z")[: 2 * (lattice.d - 1)]
    walls = entering(lattice, shape, "-y", *sides)
    top = entering(lattice, shape, "+y") & ~walls
    velocity = speed * torch.eye(lattice.d, dtype=torch.float64)[0]
    return bounce_back(lattice, walls), bounce_back(lattice, top, velocity)


@FLOWS.register("cavity")
class Cavity(DrivenFlow):
    """A square or a cube of resting walls, whose top in y moves along +x at `speed`."""

    defaults: ClassVar = {"size": 64, "speed": 0.025, "reynolds": 10.0}

    @property
    def settling_time(self) -> float:
        return self.scales.size**2 / (_STOKES_EIGENVALUE * self.scales.nu)

    @cached_property
    def links(self) -> Links:
        walls, lid = lid_and_walls(self.lattice, self.shape, self.scales.speed)
        return Links.join([walls, lid.following_drive() if self.period else lid])

    def centrelines(self, f: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions, and u and v along the two centrelines, from the populations `f`."""
        return self.centrelines_of(self.lattice.velocity(f))

    def centrelines_of(self, velocity: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Positions in (0, 1), and over the lid speed u on x = 1/2 and v on y = 1/2.

        In a cube both lie on z = 1/2.
        """
        size, u = self.scales.size, velocity.numpy(force=True)
        # On an even grid the centreline falls between cells: interpolate to fourth order.
        weights = np.array([1.0]) if size % 2 else np.array([-1, 9, 9, -1]) / 16
        middle = slice((size - len(weights)) // 2, (size + len(weights)) // 2)
        if self.lattice.d == 3:
            u = weights @ u[:, :, middle]
        u = u / self.scales.speed
        return (np.arange(size) + 0.5) / size, weights @ u[middle, :, 0], u[:, middle, 1] @ weights
