"""How far a run's total mass and momentum drift."""

import torch
from torch import Tensor

from lbmlearn.lbm.field import Field
from lbmlearn.lbm.flows import Flow


def totals(flow: Flow, field: Field) -> Tensor:
    """Each population less its weight, summed over the fluid, `(q,)`."""
    total = torch.zeros_like(w := flow.lattice.w)
    for planes, f in field.slabs():
        total += flow.fluid[planes].flatten().double() @ (f - w).flatten(0, -2)
    return total


def drift(flow: Flow, start: Tensor, end: Tensor) -> dict[str, float]:
    """The change of total mass and, without walls or a force, of total momentum, over the mass.

    `start` and `end` are `totals`.
    """
    mass, momentum = flow.lattice.moments(end - start)
    total = flow.fluid.count_nonzero().item() + start.sum().item()
    drifts = {"mass_drift": abs(mass.item()) / total}
    if flow.links is None and flow.forcing is None:
        drifts["momentum_drift"] = momentum.norm().item() / total
    return drifts
