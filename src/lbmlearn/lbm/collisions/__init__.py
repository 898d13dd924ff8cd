"""Collisions: modules from pre-collision populations `(..., q)` to post-collision ones."""

from lbmlearn.lbm.collisions.base import COLLISIONS, Collide, Collision

__all__ = ["COLLISIONS", "Collide", "Collision"]
