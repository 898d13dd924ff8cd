"""Networks: the only part of an operator that has weights."""

from lbmlearn.operators.networks.base import (
    NETWORKS,
    CollisionNetwork,
    FieldNetwork,
    Network,
    linear,
)

__all__ = ["NETWORKS", "CollisionNetwork", "FieldNetwork", "Network", "linear"]
