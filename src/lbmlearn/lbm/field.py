"""The populations of a whole grid, read a slab at a time, so that no second copy is needed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from lbmlearn.lbm.lattice import Lattice

Precision = Literal["float64", "float32"]
"""How populations are stored: `f` in float64, or `f - w` in float32."""
Slabs = Iterator[tuple[slice, Tensor]]
"""Some planes along x with their values `(planes, *shape[1:], n)`, in order."""

_SLAB = 2**14  # cells: what is computed from so many stays in the cache


def planes_of(shape: tuple[int, ...]) -> Iterator[slice]:
    """The planes along x of each slab."""
    thickness = max(1, _SLAB // math.prod(shape[1:]))
    return (slice(x, min(x + thickness, shape[0])) for x in range(0, shape[0], thickness))


def to_storage(lattice: Lattice, f: Tensor, dtype: Precision) -> Tensor:
    return f.double() if dtype == "float64" else (f - lattice.w.to(f.device)).float()


def from_storage(lattice: Lattice, stored: Tensor, dtype: Precision) -> Tensor:
    return stored if dtype == "float64" else stored + lattice.w.to(stored.device)


class Field(ABC):
    """Populations `(*shape, q)`, wherever they are: in a tensor, a stepper, a file or a formula."""

    def __init__(
        self, lattice: Lattice, shape: tuple[int, ...], dtype: Precision = "float64"
    ) -> None:
        self.lattice, self.shape, self.dtype = lattice, shape, dtype

    @abstractmethod
    def stored(self) -> Slabs:
        """The populations in slabs on the CPU, in the field's own precision."""

    def slabs(self, dtype: Precision = "float64") -> Slabs:
        """The populations in slabs, as `dtype` stores them."""
        for planes, slab in self.stored():
            if dtype != self.dtype:
                slab = to_storage(self.lattice, from_storage(self.lattice, slab, self.dtype), dtype)
            yield planes, slab

    def whole(self) -> Tensor:
        """All populations at once."""
        return self._gathered(self.slabs())

    def map(self, function: Callable[[Lattice, Tensor], Tensor]) -> Tensor:
        """`function(lattice, f)`, from `(..., q)` to `(..., n)`, in every cell."""
        return self._gathered((planes, function(self.lattice, f)) for planes, f in self.slabs())

    def moments(self) -> tuple[Tensor, Tensor]:
        """The density `(*shape, 1)` and the velocity `(*shape, d)`. Do not change them."""
        both = self.map(density_and_velocity)
        return both[..., :1], both[..., 1:]

    def is_physical(self) -> bool:
        return all(self.lattice.is_physical(f) for _, f in self.slabs())

    def _gathered(self, slabs: Slabs) -> Tensor:
        for planes, slab in slabs:
            if not planes.start:  # NumPy asks for huge pages
                values = torch.from_numpy(np.empty((*self.shape, slab.shape[-1])))
            values[planes] = slab
        return values


def density_and_velocity(lattice: Lattice, f: Tensor) -> Tensor:
    rho, momentum = lattice.moments(f)
    return torch.cat([rho, momentum / rho], -1)


def speed_of(u: Tensor) -> Tensor:
    """The length of each vector. Component by component, it is quick in any order in memory."""
    first, *others = u.unbind(-1)
    squares = first.square()
    for component in others:
        squares.addcmul_(component, component)
    return squares.sqrt_()


class TensorField(Field):
    """The populations `f`, on any device."""

    def __init__(self, lattice: Lattice, f: Tensor) -> None:
        super().__init__(lattice, tuple(f.shape[:-1]))
        self.f = f

    def stored(self) -> Slabs:
        return (
            (planes, self.f[planes].detach().cpu().double()) for planes in planes_of(self.shape)
        )

    def whole(self) -> Tensor:
        return self.f


class ComputedField(Field):
    """Populations that `compute` makes anew whenever they are read."""

    def __init__(
        self, lattice: Lattice, shape: tuple[int, ...], compute: Callable[[], Slabs]
    ) -> None:
        super().__init__(lattice, shape)
        self._compute = compute

    def stored(self) -> Slabs:
        return self._compute()
