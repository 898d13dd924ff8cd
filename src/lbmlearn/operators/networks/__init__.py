"""Networks: the only part of an operator that has weights."""

from lbmlearn.operators.networks.base import NETWORKS, Network, linear

__all__ = ["NETWORKS", "Network", "linear"]
