"""How far a running flow goes, and whether its collision can be trusted there."""

import numpy as np
from torch import Tensor

from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.scales import density_warnings, mach_warnings
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import range_warnings

_OUTLIERS = 0.05  # of the cells, at either end of the density's range


class Extent:
    """The peaks of `Lattice.extent` over the states that it is shown, and the flow's own speed.

    The departure from equilibrium is costly, and only a learned operator has a range for it. It
    leaves out the cells on a boundary, where a singular corner such as the lid's would set it.

    The variation of the density is that of the first state or of the latest. Those between hold
    the sound of the start, which dies away.
    """

    def __init__(self, flow: Flow, with_f_neq: bool = True) -> None:
        self.flow, self.with_f_neq = flow, with_f_neq
        self.speed, self.f_neq = flow.scales.speed, 0.0
        self._variations: list[float] = []

    @property
    def density_variation(self) -> float:
        return max(self._variations, default=0.0)

    def include(self, f: Tensor) -> None:
        flow, f = self.flow, f.cpu()
        self.speed = max(self.speed, flow.lattice.velocity(f).norm(dim=-1)[flow.fluid].max().item())
        self._variations[1:] = [_variation(f.sum(-1).numpy(force=True), flow.fluid.numpy())]
        if self.with_f_neq:
            inner = (
                flow.interior if flow.interior is not None and flow.interior.any() else flow.fluid
            )
            self.f_neq = max(self.f_neq, flow.lattice.extent(f[inner])[1])

    def warnings(self, collision: Collision) -> list[str]:
        warnings = [*self.flow.setup.warnings, *mach_warnings(self.speed)]
        warnings += density_warnings(self.density_variation, self.flow.scales)
        if isinstance(collision, Operator):
            warnings += range_warnings(collision, self.speed, self.f_neq)
        return warnings


def _variation(density: np.ndarray, fluid: np.ndarray) -> float:
    """The density's range over its lower end: among the bulk of the cells, or the cross-sections.

    The bulk leaves out singular corners and the cores of vortices. The means of the sections along
    x still show a short stretch at a high pressure, as before a filter.
    """
    cells, mass = (x.reshape(len(x), -1).sum(1) for x in (fluid, density * fluid))
    sections = mass[cells > 0] / cells[cells > 0]
    bulk = np.quantile(density[fluid], [_OUTLIERS, 1 - _OUTLIERS])
    return float(max(values.max() / values.min() for values in (bulk, sections)) - 1)
