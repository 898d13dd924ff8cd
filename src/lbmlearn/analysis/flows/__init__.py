"""Each flow's own benchmark: what is measured on it, the limits of a pass, and its pictures."""

from lbmlearn.analysis.flows.base import EARLY_STEPS, MEASURES, FlowRun, Measures, field_error

__all__ = ["EARLY_STEPS", "MEASURES", "FlowRun", "Measures", "field_error"]
