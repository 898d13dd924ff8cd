"""A reference from two fine runs, for a flow whose converged run would take hours."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from lbmlearn.data.trajectories import Reference, Trajectory, check_refinement


@dataclass(frozen=True)
class Extrapolated(Reference):
    """Richardson's limit, at second order, of this reference and of one on a `coarser` grid."""

    coarser: float

    @classmethod
    def of(cls, fine: Reference, coarser: float) -> Self:
        check_refinement(fine.flow, coarser)
        return cls(**fine.settings, coarser=coarser)

    @cached_property
    def trajectory(self) -> Trajectory:
        fine, coarse = (self._plain(x).trajectory.fields for x in (self.refine, self.coarser))
        return Trajectory(fine + (fine - coarse) / ((self.refine / self.coarser) ** 2 - 1))

    @cached_property
    def key(self) -> list[object]:
        return [*self._plain(self.refine).key, self.coarser]

    def _plain(self, refine: float) -> Reference:
        return replace(Reference(**self.settings), refine=refine)
