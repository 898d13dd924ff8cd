"""The orders in which other codes store their populations."""

from collections.abc import Sequence

from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import D2Q9, Lattice

Order = str | Sequence[str | int | Sequence[int]]
"""A preset's name, or the velocities: as vectors or, on D2Q9, as compass points."""

_COMPASS = {"0": (0, 0), "E": (1, 0), "N": (0, 1), "W": (-1, 0), "S": (0, -1)}
_COMPASS |= {"NE": (1, 1), "NW": (-1, 1), "SW": (-1, -1), "SE": (1, -1)}
_D2Q9_PRESETS = {
    "lettuce": "0 E N W S NE NW SW SE",
    "xlb": "0 N S E NW SE W NE SW",
    "lbmpy": "0 N S W E NW NE SW SE",
    "palabos": "0 NW W SW S SE E NE N",
    "openlb": "0 NW W SW S SE E NE N",
}


def presets(lattice: Lattice) -> dict[str, Sequence[str | Sequence[int]]]:
    """`paper` is lbmlearn's own order on every lattice."""
    others = _D2Q9_PRESETS if lattice == D2Q9 else {}
    return {"paper": lattice.velocities} | {name: text.split() for name, text in others.items()}


def permutation(lattice: Lattice, order: Order, key: str = "order") -> Tensor:
    """`f[..., permutation]` is `f` in that order. Errors blame the setting `key`."""
    if isinstance(order, str):
        if order not in (known := presets(lattice)):
            raise InputError(
                f"{key}={order} is not a preset for {lattice.name}; "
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
