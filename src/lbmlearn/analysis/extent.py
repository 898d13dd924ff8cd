"""How far a running flow goes, and whether its collision can be trusted there."""

from torch import Tensor

from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.scales import mach_warnings
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import range_warnings


class Extent:
    """The peaks of `Lattice.extent` over the states that it is shown, and the flow's own speed.

    The departure from equilibrium is costly, and only a learned operator has a range for it. It
    leaves out the cells on a boundary, where a singular corner such as the lid's would set it.
    """

    def __init__(self, flow: Flow, with_f_neq: bool = True) -> None:
        self.flow, self.with_f_neq = flow, with_f_neq
        self.speed, self.f_neq = flow.scales.speed, 0.0

    def include(self, f: Tensor) -> None:
        flow, f = self.flow, f.cpu()
        self.speed = max(self.speed, flow.lattice.velocity(f).norm(dim=-1)[flow.fluid].max().item())
        if self.with_f_neq:
            inner = (
                flow.interior if flow.interior is not None and flow.interior.any() else flow.fluid
            )
            self.f_neq = max(self.f_neq, flow.lattice.extent(f[inner])[1])

    def warnings(self, collision: Collision) -> list[str]:
        warnings = mach_warnings(self.speed)
        if isinstance(collision, Operator):
            warnings += range_warnings(collision, self.speed, self.f_neq)
        return warnings
