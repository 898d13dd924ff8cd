"""A reference from two fine runs, for a flow whose converged run would take hours."""

from dataclasses import dataclass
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
        return cls(fine.flow, fine.teacher, fine.refine, fine.engine, fine.cache, coarser)

    @cached_property
    def trajectory(self) -> Trajectory:
        fine, coarse = (
            Reference(self.flow, self.teacher, refine, self.engine, self.cache).trajectory.fields
            for refine in (self.refine, self.coarser)
        )
        return Trajectory(fine + (fine - coarse) / ((self.refine / self.coarser) ** 2 - 1))

    @cached_property
    def key(self) -> list[object]:
        fine = Reference(self.flow, self.teacher, self.refine, self.engine, self.cache)
        return [*fine.key, self.coarser]
