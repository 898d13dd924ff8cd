"""The linear analysis over seeds: the viscosity at rest, and the largest stable speed."""

import hashlib
from pathlib import Path

import numpy as np

from lbmlearn import runs
from lbmlearn.analysis.report.collect import Run
from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.linear.stability import stable_speed
from lbmlearn.lbm.linear.streams import at_rest
from lbmlearn.operators.operator import Operator

METRICS = ("linear/viscosity", "linear/stable_speed")


def analyse(collision: Collision) -> Arrays:
    return {
        "viscosity": np.asarray(at_rest(collision).viscosity),
        "stable_speed": np.asarray(stable_speed(collision, collision.tau)),
    }


def analysis_of(run: Run, operator: Operator, cache: Path) -> Arrays:
    """What the run recorded. One that skipped the analysis is analysed here."""
    if all(run.metrics.get(name) is not None for name in METRICS):
        return {name.removeprefix("linear/"): np.asarray(run.metrics[name]) for name in METRICS}
    key = hashlib.sha256((run.folder / runs.OPERATOR).read_bytes()).hexdigest()
    return cached_arrays(cache, "linear", key, lambda: analyse(operator))
