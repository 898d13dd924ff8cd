"""How well a grid resolves a flow, which decides whether a closure pays."""

import math

import torch
from torch import Tensor

from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.solver import Rollout

PAYS_FROM = 7.0
"""Cells to a wave, from which the stencil closure beats a finer grid that takes the same time."""

_THICKEST = 0.56  # tau: no closure is trained beyond it
_SAMPLES_PER_RUN = 16
_SAMPLED_CELLS = 50_000  # cells along each axis: a large grid gives only some of its lines


class Resolution:
    """The fewest `cells_per_wave` in a run, of which it looks at a few states."""

    def __init__(self, flow: Flow) -> None:
        self._flow, self.cells = flow, math.inf
        self._due = (
            flow.steps / _SAMPLES_PER_RUN
        )  # a wall that sets off makes a jump, which must spread first

    def include(self, run: Rollout) -> None:
        flow = self._flow
        if run.steps >= self._due or run.is_over(flow):
            self._due = run.steps + flow.steps / _SAMPLES_PER_RUN
            self.cells = min(self.cells, cells_per_wave(run.field.moments()[1], flow.fluid))

    def advice(self) -> str:
        """Whether a closure pays on this grid. Empty where that was not measured: on a driven
        flow, or one that is too viscous for any closure."""
        if self._flow.is_driven or self._flow.scales.tau > _THICKEST or self.cells == math.inf:
            return ""
        found = f"The flow's gradients have {self.cells:.1f} cells to a wave"
        if self.cells >= PAYS_FROM:
            return f"{found}, so the grid is fine enough for the stencil closure to pay."
        size = math.ceil(self._flow.scales.size * PAYS_FROM / self.cells)
        return (
            f"{found}, and the stencil closure pays from {PAYS_FROM:g}. "
            f"A finer grid gains more here: try flow.size={size} or above."
        )


def cells_per_wave(u: Tensor, fluid: Tensor) -> float:
    """The length of the wave whose second differences are as large, beside its first ones, as
    those of the velocity `u` are. It is 2 for noise from cell to cell, and infinite at rest."""
    d, sums = u.shape[-1], torch.zeros(2, dtype=u.dtype)
    step = math.ceil((fluid.numel() / _SAMPLED_CELLS) ** (1 / (d - 1)))
    for axis in range(d):
        lines = tuple(slice(None, None, 1 if other == axis else step) for other in range(d))
        values, inside = u[lines].movedim(axis, 0), fluid[lines].movedim(axis, 0)
        whole = inside[2:] & inside[1:-1] & inside[:-2]
        first = values.diff(dim=0)
        squares = (first[1:].square() + first[:-1].square()) / 2, first.diff(dim=0).square()
        sums += torch.stack([square.sum(-1)[whole].sum() for square in squares])
    first_sum, second_sum = sums.tolist()
    return (
        math.pi / math.asin(min(math.sqrt(second_sum / first_sum) / 2, 1))
        if second_sum > 0
        else math.inf
    )
