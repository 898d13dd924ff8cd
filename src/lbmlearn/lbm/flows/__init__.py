"""Flows: a grid, an initial state, boundaries, and what is worth measuring."""

from lbmlearn.lbm.flows.base import FLOWS, Flow, Setup, build_flow

__all__ = ["FLOWS", "Flow", "Setup", "build_flow"]
