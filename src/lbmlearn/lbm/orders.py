"""How other codes store their populations: in which order, and whether as `f` or `f - w`."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import Lattice

log = logging.getLogger(__name__)

Order = str | Sequence[str | int | Sequence[int]]
"""A preset's name, or the velocities: as vectors or, on D2Q9, as compass points."""

_AXES = (("E", "W"), ("N", "S"), ("T", "B"))
"""The letters for +1 and -1 along x, y and z."""


def _velocities(points: str, d: int) -> list[tuple[int, ...]]:
    """The vectors of compass points, such as `0 E NW TSE`."""
    return [
        tuple((plus in point) - (minus in point) for plus, minus in _AXES[:d])
        for point in points.split()
    ]


_POINTS = "0 E N W S NE NW SW SE"
_COMPASS = dict(zip(_POINTS.split(), _velocities(_POINTS, 2), strict=True))


@dataclass(frozen=True)
class Solver:
    """A code's velocities on D2Q9 and D3Q27. Its D3Q19 is its D3Q27 without the corners."""

    plane: Sequence[tuple[int, ...]]
    cube: Sequence[tuple[int, ...]]
    shifted: bool
    """Whether it stores `f - w`, unless told otherwise."""

    def velocities(self, lattice: Lattice) -> list[tuple[int, ...]]:
        return [v for v in (*self.plane, *self.cube) if v in lattice.velocities]


_PALABOS = Solver(
    _velocities("0 NW W SW S SE E NE N", 2),
    _velocities(
        "0 W S B SW NW BW TW BS TS BSW TSW BNW TNW E N T NE SE TE BE TN BN TNE BNE TSE BSE", 3
    ),
    shifted=True,
)
SOLVERS = {
    "lettuce": Solver(
        _velocities("0 E N W S NE NW SW SE", 2),
        _velocities(
            "0 E W N S T B TN BS BN TS TE BW BE TW NE SW SE NW TNE BSW BNE TSW TSE BNW BSE TNW", 3
        ),
        shifted=False,
    ),
    "xlb": Solver(
        _velocities("0 N S E NW SE W NE SW", 2),
        list(itertools.product((0, -1, 1), repeat=3)),
        shifted=False,
    ),
    "lbmpy": Solver(
        _velocities("0 N S W E NW NE SW SE", 2),
        _velocities(
            "0 N S W E T B NW NE SW SE TN TS TW TE BN BS BW BE TNE TNW TSE TSW BNE BNW BSE BSW", 3
        ),
        shifted=True,
    ),
    "palabos": _PALABOS,
    "openlb": _PALABOS,
}


def presets(lattice: Lattice) -> dict[str, Sequence[Sequence[int]]]:
    """`paper` is lbmlearn's own order on every lattice."""
    others = {name: solver.velocities(lattice) for name, solver in SOLVERS.items()}
    return {"paper": lattice.velocities, **others}


def permutation(lattice: Lattice, order: Order, key: str = "order") -> Tensor:
    """`f[..., permutation]` is `f` in that order. Errors blame the setting `key`."""
    if isinstance(order, str):
        if order not in (known := presets(lattice)):
            raise InputError(
                f"{key}={order} is not a preset; "
                f"choose from {', '.join(known)}, or list the velocities"
            )
        order = known[order]
    velocities = [
        _COMPASS.get(str(v).upper(), ()) if isinstance(v, str | int) else tuple(v) for v in order
    ]
    if sorted(velocities) != sorted(lattice.velocities):
        raise InputError(
            f"{key} must name each of the {lattice.q} velocities of {lattice.name} once, "
            f"as in {[list(v) for v in lattice.velocities]}"
        )
    return lattice.indices(velocities)


@dataclass(frozen=True)
class Storage:
    """How a code stores populations: `f[..., order] - offset`, where lbmlearn holds `f`."""

    lattice: Lattice
    order: Tensor
    shifted: bool = False

    @staticmethod
    def choose(
        lattice: Lattice,
        solver: str | None = None,
        order: Order = "paper",
        shifted: bool = False,
        prefix: str = "",
    ) -> "Storage":
        """The storage that the settings of these names describe, which users type after
        `prefix`."""
        if solver is None:
            if isinstance(order, str) and order in SOLVERS and SOLVERS[order].shifted > shifted:
                log.warning(
                    f"{prefix}order={order} sets the order alone, for whole populations f. "
                    f"By default {order} stores f - w: {prefix}solver={order} sets both"
                )
            return Storage(lattice, permutation(lattice, order, f"{prefix}order"), shifted)
        if solver not in SOLVERS:
            raise InputError(
                f"{prefix}solver={solver} is unknown; choose from {', '.join(SOLVERS)}, "
                f"or set {prefix}order and {prefix}shifted"
            )
        if order not in ("paper", solver) or shifted > SOLVERS[solver].shifted:
            raise InputError(
                f"{prefix}solver={solver} sets the order and the storage. "
                f"For others, leave it out and set {prefix}order and {prefix}shifted"
            )
        return Storage(lattice, permutation(lattice, solver), SOLVERS[solver].shifted)

    @property
    def offset(self) -> Tensor:
        """The weights in the code's order, or zeros, `(q,)`."""
        weights = self.lattice.w[self.order]
        return weights if self.shifted else torch.zeros_like(weights)

    def store(self, f: Tensor) -> Tensor:
        """lbmlearn's populations `(..., q)` as the code holds them."""
        return f[..., self.order] - self.offset.to(f)

    def restore(self, stored: Tensor) -> Tensor:
        """The code's populations `(..., q)` as lbmlearn holds them."""
        return (stored + self.offset.to(stored))[..., self.order.argsort()]
