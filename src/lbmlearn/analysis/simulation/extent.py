"""How far a running flow goes, and whether its collision can be trusted there."""

import numpy as np
from torch import Tensor

from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.field import Field, speed_of
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import density_warnings, mach_warnings
from lbmlearn.lbm.solver import CALM, Rollout
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import kind_warnings, range_warnings

_OUTLIERS = 0.05  # of the cells, at either end of the density's range


class Extent:
    """The peaks of `Lattice.extent` over the states that it is shown, and the flow's own speed.

    The departure from equilibrium is costly, and only a learned operator has a range for it. It
    leaves out the cells on a boundary, where a singular corner such as the lid's would set it.

    The variation of the density is that of the states given to `include_density`: the first and
    the last. Those between hold the sound of the start, which dies away.
    """

    def __init__(self, flow: Flow, with_f_neq: bool = True) -> None:
        self.flow, self.with_f_neq = flow, with_f_neq
        self.speed, self.f_neq, self.density_variation = flow.scales.speed, 0.0, 0.0

    def include(self, field: Field) -> None:
        flow = self.flow
        self.speed = max(self.speed, _peak(speed_of(field.moments()[1]), flow.fluid))
        if self.with_f_neq:
            inner = (
                flow.interior if flow.interior is not None and flow.interior.any() else flow.fluid
            )
            self.f_neq = max(self.f_neq, _peak(field.map(Lattice.largest_f_neq)[..., 0], inner))

    def include_density(self, field: Field) -> None:
        variation = _variation(field.moments()[0][..., 0].numpy(), self.flow.fluid.numpy())
        self.density_variation = max(self.density_variation, variation)

    def warnings(self, collision: Collision) -> list[str]:
        warnings = [*self.flow.setup.warnings, *mach_warnings(self.speed)]
        warnings += density_warnings(self.density_variation, self.flow.scales)
        if isinstance(collision, Operator):
            warnings += range_warnings(collision, self.speed, self.f_neq)
            warnings += kind_warnings(collision, self.flow.kinds)
        return warnings


def flicker_warnings(run: Rollout) -> list[str]:
    if run.period_two < CALM:
        return []
    return [
        f"the velocity flips back and forth at every step, by up to {run.period_two:.2g} of the "
        "speed. Such a period-two mode is no part of the flow, and the fields of even steps hide "
        "it. A finer grid, or rates nearer to 1, usually cure it"
    ]


def _peak(values: Tensor, cells: Tensor) -> float:
    return float(values.numpy().max(initial=0, where=cells.numpy()))


def _variation(density: np.ndarray, fluid: np.ndarray) -> float:
    """The density's range over its lower end: among the bulk of the cells, or the cross-sections.

    The bulk leaves out singular corners and the cores of vortices. The means of the sections along
    x still show a short stretch at a high pressure, as before a filter.
    """
    cells, mass = (x.sum(tuple(range(1, x.ndim)), where=fluid) for x in (fluid, density))
    sections = mass[cells > 0] / cells[cells > 0]
    bulk = np.quantile(density[fluid], [_OUTLIERS, 1 - _OUTLIERS], overwrite_input=True)
    return float(max(values.max() / values.min() for values in (bulk, sections)) - 1)
