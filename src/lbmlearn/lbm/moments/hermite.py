"""A lattice's Hermite moments one by one, under names that a reader knows."""

import functools
import re
from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.lbm.lattice import CS2, Lattice

# Each is a sum of products of Hermite polynomials: `xxy` is `(cx^2 - cs^2) cy`. The sums are those
# that a symmetric collision can relax at a rate of their own.
_MOMENTS = {
    2: {
        "conserved": "1 x y",
        "shear": "xy xx-yy",
        "bulk": "xx+yy",
        "third": "xxy xyy",
        "higher": "xxyy",
    },
    3: {
        "conserved": "1 x y z",
        "shear": "xy xz yz 2xx-yy-zz yy-zz",
        "bulk": "xx+yy+zz",
        "third": "xyy+xzz xxy+yzz xxz+yyz xyy-xzz xxy-yzz xxz-yyz xyz",
        "higher": "xxyy+xxzz+yyzz 2yyzz-xxyy-xxzz xxyy-xxzz xxyz xyyz xyzz "
        "xyyzz xxyzz xxyyz xxyyzz",
    },
}
_ABSENT = 1e-12  # what is left of a moment that the lattice cannot tell from lower ones


@dataclass(frozen=True)
class HermiteBasis:
    """q moments, the conserved ones first, that are orthogonal under the lattice's weights."""

    names: tuple[str, ...]
    groups: tuple[str, ...]
    """`conserved`, or the key of `projectors` that each belongs to."""
    analysis: Tensor
    """`moments = f @ analysis`."""
    synthesis: Tensor
    """`f = moments @ synthesis`."""


@functools.cache
def hermite_basis(lattice: Lattice) -> HermiteBasis:
    """The lattice's Hermite moments. On D3Q19, the fourth are made orthogonal to the stress."""
    names: list[str] = []
    groups: list[str] = []
    analysis = synthesis = torch.zeros(0, lattice.q, dtype=torch.float64)
    for group, members in _MOMENTS[lattice.d].items():
        for name in members.split():
            values = _evaluate(name, lattice)
            values = values - synthesis @ values @ analysis
            if (square := lattice.w @ values.square()) > _ABSENT:
                names.append(name)
                groups.append(group)
                analysis = torch.cat([analysis, values[None]])
                synthesis = torch.cat([synthesis, (lattice.w * values / square)[None]])
    return HermiteBasis(tuple(names), tuple(groups), analysis.T, synthesis)


def _evaluate(name: str, lattice: Lattice) -> Tensor:
    """The value of a moment's polynomial at each velocity."""
    by_degree = torch.stack([torch.ones_like(lattice.c), lattice.c, lattice.c.square() - CS2])
    total = torch.zeros_like(lattice.w)
    for term in re.finditer(r"(?=.)([+-]?)(\d?)([xyz]*)", name):
        sign, factor, axes = term.groups()
        degrees = [axes.count(axis) for axis in "xyz"[: lattice.d]]
        total += int(sign + (factor or "1")) * by_degree[degrees, :, range(lattice.d)].prod(0)
    return total
