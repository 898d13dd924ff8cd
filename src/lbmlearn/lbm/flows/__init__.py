"""Flows: a grid, an initial state, boundaries, and what is worth measuring."""

from lbmlearn.lbm.flows.base import FLOWS, Flow, build_flow

__all__ = ["FLOWS", "Flow", "build_flow"]
