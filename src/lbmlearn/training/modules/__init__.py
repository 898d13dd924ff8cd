"""The LightningModules: one for each kind of samples, which owns the loss on them."""

from lbmlearn.training.modules.base import CollisionModule
from lbmlearn.training.modules.pairs import PairModule
from lbmlearn.training.modules.trajectories import TrajectoryModule

__all__ = ["CollisionModule", "PairModule", "TrajectoryModule"]
