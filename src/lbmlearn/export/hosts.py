"""What the adapters ask of the solver that hosts an operator."""

import warnings
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.block import eroded
from lbmlearn.lbm.boundaries import bounce_back, closed_axes, entering, ghost_velocities
from lbmlearn.lbm.boundaries.wall_cells import WallCells
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.orders import Storage, permutation
from lbmlearn.lbm.step import stream
from lbmlearn.lbm.surroundings import Surroundings
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import range_warnings

_STEPS_BETWEEN_CHECKS = 20


class RangeWatch:
    """Warns, once, when a flow leaves the range in which an operator holds."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.steps, self.warned = operator, 0, False

    def step(self, extent: Callable[[], tuple[float, float]]) -> None:
        """`extent` is as `Lattice.extent`. It costs a pass over the field, so few steps call it."""
        if not self.warned and self.steps % _STEPS_BETWEEN_CHECKS == 0:
            for message in range_warnings(self.operator, *extent()):
                self.warned = True
                warnings.warn(message, RuntimeWarning, stacklevel=3)
        self.steps += 1


def refuse_wall_term(operator: Operator, host: str) -> None:
    if operator.has_wall_term:
        raise InputError(
            f"{host} cannot carry the operator's network on the cells beside a wall. It runs from "
            "the C header, and in lettuce"
        )


def host_storage(
    lattice: Lattice, velocities: Sequence[Sequence[int]], shifted: bool = False
) -> Storage:
    """The storage of a host with these velocities. Raises `InputError` on another lattice."""
    d, q = len(velocities[0]), len(velocities)
    if (d, q) != (lattice.d, lattice.q):
        raise InputError(f"the operator is for {lattice.name}, not D{d}Q{q}")
    return Storage(lattice, permutation(lattice, velocities), shifted)


def host_surroundings(
    operator: Operator, fluid: Tensor, solid: Tensor, rim: Tensor | None = None
) -> Surroundings:
    """What an operator reads around each cell of a host's grid, which is periodic but for walls.

    One that `reads_ghosts` gets them at resting walls: in the `solid` cells, and beyond the edges
    of the grid where the cells of a `rim` bounce back. Beside any other cell that is not `fluid`,
    a cell reads no neighbour. Such a cell drives the flow, so an operator keeps its `clearance`.
    """
    lattice, fluid, solid = operator.lattice, fluid.cpu(), solid.cpu()
    if not operator.reads_ghosts:
        return Surroundings(interior=eroded(fluid))
    rim = torch.zeros_like(solid) if rim is None else rim & ~solid
    fluid = fluid | rim
    interior = None if (known := fluid | solid).all() else eroded(known)
    faces = [side + axis for axis in "xyz"[: lattice.d] for side in "-+"]
    blocked = entering(lattice, fluid.shape, *faces) & rim[..., None]
    blocked |= stream(lattice, solid[..., None].expand_as(blocked)) & fluid[..., None]
    plain = None
    if operator.clearance and interior is not None:
        plain = ~eroded(eroded(fluid) & ~blocked.any(-1), operator.clearance - 1)
    if not blocked.any():
        return Surroundings(interior=interior, plain=plain)
    walls = bounce_back(lattice, blocked)
    closed = closed_axes(lattice, fluid, walls)
    ghosts, is_driven = ghost_velocities(lattice, fluid, walls), interior is not None
    cells = WallCells.of(lattice, fluid, walls, is_driven) if operator.has_wall_term else None
    return Surroundings(fluid, closed, ghosts, interior, plain, cells)
