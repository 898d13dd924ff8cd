"""Run folders: what they hold, when two are the same run, and what earlier releases stored."""

from lbmlearn.runs.folder import (
    CHECKPOINT,
    CONFIG,
    LOG,
    METRICS,
    OPERATOR,
    PLAN,
    SEARCH,
    STATUS,
    jobs_below,
    numbers,
    objective,
    read_json,
    score,
    set_state,
    state,
)
from lbmlearn.runs.names import architecture_name

__all__ = [
    "CHECKPOINT",
    "CONFIG",
    "LOG",
    "METRICS",
    "OPERATOR",
    "PLAN",
    "SEARCH",
    "STATUS",
    "architecture_name",
    "jobs_below",
    "numbers",
    "objective",
    "read_json",
    "score",
    "set_state",
    "state",
]
