"""Ghost velocities: what a finite difference reads across a boundary."""

import torch
from torch import Tensor

from lbmlearn.lbm.boundaries.grid import address, entering
from lbmlearn.lbm.boundaries.links import Links
from lbmlearn.lbm.lattice import Lattice


def closed_axes(lattice: Lattice, fluid: Tensor, links: Links) -> tuple[int, ...]:
    """The axes across whose two ends no population streams from one cell of fluid to another."""
    unruled = fluid[..., None].expand(*fluid.shape, lattice.q).flatten().clone()
    unruled[links.targets] = False
    unruled = unruled.view(*fluid.shape, -1) & (lattice.c.abs().sum(-1) == 1)
    ends = ([side + name for side in "-+"] for name in "xyz"[: lattice.d])
    wraps = ((unruled & entering(lattice, fluid.shape, *faces)).any() for faces in ends)
    return tuple(axis for axis, wrap in enumerate(wraps) if not wrap)


def ghost_velocities(lattice: Lattice, fluid: Tensor, links: Links) -> Links:
    """Rules for the velocity field with a halo of one cell, `(*(n + 2 for n in shape), d)`.

    A ghost is a solid cell, or one of the halo, that a link of the fluid leads into. It mirrors its
    nearest fluid cells, and takes their mean. Across a wall's face that gives `2 u_wall - u`, and
    across an edge, which is two mirrors, `u` again. Across an open boundary it copies `u`.
    """
    d, q, shape = lattice.d, lattice.q, torch.tensor(fluid.shape)
    padded = (*(shape + 2).tolist(), d)
    chosen = fluid.flatten()[links.targets // q].nonzero()[:, 0]
    targets = links.targets[chosen]
    cells, c = (
        torch.stack(torch.unravel_index(targets // q, fluid.shape), -1),
        lattice.c[targets % q],
    )
    ghosts, mirrors = cells - c.long(), c.abs().sum(-1)

    def flat(positions: Tensor) -> Tensor:
        return address(padded, positions + 1, torch.zeros_like(positions[:, 0]))

    # A ghost in the halo of a periodic axis is the same cell as that at the other end.
    closed = torch.isin(torch.arange(d), torch.tensor(closed_axes(lattice, fluid, links)))
    _, group = flat(torch.where(closed, ghosts, ghosts % shape)).unique(return_inverse=True)
    fewest = torch.zeros_like(mirrors).scatter_reduce(0, group, mirrors, "amin", include_self=False)
    nearest = _members(group, mirrors == fewest[group])
    places, place = flat(ghosts).unique(return_inverse=True)
    rows = nearest[torch.zeros_like(places).scatter(0, place, group)]

    reflects = links.sources[chosen, 0] == targets - targets % q + lattice.opposite[targets % q]
    share = (rows >= 0).double() / (rows >= 0).sum(1, keepdim=True)
    signs = torch.where(reflects, (-1.0) ** mirrors, 1.0)[rows]
    pushes = torch.zeros(len(rows), 2, d, dtype=torch.float64)
    if links.velocities is not None:
        pushes = ((share * (1 - signs))[..., None, None] * links.velocities[chosen[rows]]).sum(1)
    components = torch.arange(d)
    return Links(
        targets=(places[:, None] + components).flatten(),
        sources=(flat(cells)[rows][:, None] + components[:, None]).flatten(0, 1),
        weights=(share * signs).repeat_interleave(d, 0),
        offsets=pushes[:, 0].flatten(),
        driven=pushes[:, 1].flatten(),
    )


def _members(group: Tensor, chosen: Tensor) -> Tensor:
    """A row for each group, with the numbers of its `chosen` members and then -1."""
    sorted_groups, order = group[chosen].sort(stable=True)
    column = torch.arange(len(order)) - torch.searchsorted(sorted_groups, sorted_groups)
    table = torch.full((int(group.max()) + 1, int(column.max()) + 1), -1)
    table[sorted_groups, column] = chosen.nonzero()[order, 0]
    return table
