"""A closure that reads the velocity of its nearest neighbours."""

from lbmlearn.operators.networks.stencil.network import Stencil

__all__ = ["Stencil"]
