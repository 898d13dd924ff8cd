"""Central Hermite moments, taken axis by axis, three values at a time."""

import functools
import itertools
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from lbmlearn.lbm.lattice import CS2, Lattice

Powers = tuple[int, ...]
Triple = tuple[Tensor, Tensor, Tensor]
Moments = dict[Powers, Tensor]
"""`sum f H_a(c_x - u_x) H_b(c_y - u_y)`, `(..., 1)`, under its powers `(a, b)`.

H_0, H_1 and H_2 are `1`, `x` and `x^2 - cs^2`, so all but the density vanish in a Maxwellian.
D3Q19 has no velocity along all three axes, and so no moment of its own with three powers.
"""


def central_moments(lattice: Lattice, f: Tensor, u: Tensor) -> Moments:
    cube = {_slot(c): f[..., i : i + 1] for i, c in enumerate(lattice.velocities)}
    return _shifted(_along_each_axis([_to_moments] * lattice.d, cube), -u, -CS2)


def populations(lattice: Lattice, moments: Moments, u: Tensor) -> Tensor:
    """The inverse of `central_moments`."""
    cube = _along_each_axis([_to_populations] * lattice.d, _shifted(moments, u, CS2))
    return torch.cat([cube[_slot(c)] for c in lattice.velocities], -1)


def shear_stress(moments: Moments) -> Tensor:
    """The second moments less their trace, as a matrix `(..., d, d)`."""
    axes = range(len(min(moments)))
    rows = [[moments[tuple((n == a) + (n == b) for n in axes)] for b in axes] for a in axes]
    mean = sum(rows[a][a] for a in axes) / len(axes)
    for a in axes:
        rows[a][a] = rows[a][a] - mean
    return torch.stack([torch.cat(row, -1) for row in rows], -2)


def _slot(velocity: tuple[int, ...]) -> Powers:
    """0, 1 and 2 stand for rest, ahead and back, so a lattice's moments have the same keys."""
    return tuple(component % 3 for component in velocity)


def _to_moments(rest: Tensor, ahead: Tensor, back: Tensor) -> Triple:
    second = ahead + back
    return rest + second, ahead - back, second


def _to_populations(zeroth: Tensor, first: Tensor, second: Tensor) -> Triple:
    return zeroth - second, (second + first) / 2, (second - first) / 2


def _shifted(moments: Moments, u: Tensor, variance: float) -> Moments:
    """The moments of `c + u` with `variance` added to each square, from those of `c`."""

    def shift(v: Tensor, zeroth: Tensor, first: Tensor, second: Tensor) -> Triple:
        moved = first + v * zeroth
        return zeroth, moved, second + v * (first + moved) + variance * zeroth

    return _along_each_axis([functools.partial(shift, v) for v in u.split(1, -1)], moments)


def _along_each_axis(transforms: Sequence[Callable[..., Triple]], cube: Moments) -> Moments:
    """A line whose ends the lattice lacks is just its first value, which no transform changes."""
    cube = dict(cube)
    for axis, transform in enumerate(transforms):
        for rest in itertools.product(range(3), repeat=len(transforms) - 1):
            line = [(*rest[:axis], k, *rest[axis:]) for k in range(3)]
            if line[-1] in cube:
                cube.update(zip(line, transform(*(cube[key] for key in line)), strict=True))
    return cube
