"""Flows that are left to themselves from a given velocity, and are the same on every grid."""

from lbmlearn.lbm.flows.base import Flow


class FreeFlow(Flow):
    """A flow that nothing drives. It is observed at each snapshot."""

    @property
    def interval(self) -> int:
        return super().snapshot_interval

    @property
    def snapshot_interval(self) -> int:
        return self.interval

    def only_sets_the_start(self, setting: str) -> bool:
        return not self.is_driven
