"""Central moments of D2Q9 and D3Q27, taken axis by axis, three populations at a time."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from lbmlearn.lbm.lattice import Lattice

Triple = tuple[Tensor, Tensor, Tensor]
Moments = dict[tuple[int, ...], Tensor]
"""`sum f (c_x - u_x)^a (c_y - u_y)^b`, `(..., 1)`, under its powers `(a, b)`, each 0, 1 or 2."""


def central_moments(lattice: Lattice, f: Tensor, u: Tensor) -> Moments:
    def forth(back: Tensor, rest: Tensor, ahead: Tensor, v: Tensor) -> Triple:
        raw1, raw2 = ahead - back, ahead + back
        zeroth = rest + raw2
        first = raw1 - v * zeroth
        return zeroth, first, raw2 - v * (raw1 + first)

    cube = {_slot(c): f[..., i : i + 1] for i, c in enumerate(lattice.velocities)}
    return _along_each_axis(forth, cube, u)


def populations(lattice: Lattice, moments: Moments, u: Tensor) -> Tensor:
    """The inverse of `central_moments`."""

    def back(zeroth: Tensor, first: Tensor, second: Tensor, v: Tensor) -> Triple:
        raw1 = first + v * zeroth
        raw2 = second + v * (first + raw1)
        return (raw2 - raw1) / 2, zeroth - raw2, (raw2 + raw1) / 2

    cube = _along_each_axis(back, moments, u)
    return torch.cat([cube[_slot(c)] for c in lattice.velocities], -1)


def _slot(velocity: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(component + 1 for component in velocity)


def _along_each_axis(transform: Callable[..., Triple], cube: Moments, u: Tensor) -> Moments:
    d, cube = u.shape[-1], dict(cube)
    for axis in range(d):
        for rest in itertools.product(range(3), repeat=d - 1):
            line = [(*rest[:axis], k, *rest[axis:]) for k in range(3)]
            values = transform(*(cube[key] for key in line), u[..., axis : axis + 1])
            cube.update(zip(line, values, strict=True))
    return cube
