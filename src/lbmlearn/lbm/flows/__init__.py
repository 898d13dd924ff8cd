"""Flows: a grid, an initial state, boundaries, and what is worth measuring."""

from lbmlearn.lbm.flows.base import FLOWS, Flow, Setup
from lbmlearn.lbm.flows.building import build_flow

__all__ = ["FLOWS", "Flow", "Setup", "build_flow"]
