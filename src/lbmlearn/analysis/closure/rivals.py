"""Classical collisions, with their constants tuned on the runs that an operator learned from."""

import logging
from collections.abc import Sequence
from statistics import fmean

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit
from tqdm import tqdm

from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data.trajectories import Reference
from lbmlearn.lbm.collisions import COLLISIONS, Collision

log = logging.getLogger(__name__)

_LARGEST = 2.0  # of a rate, and far above any other constant's useful range
_FIRST_STEP = 1.5


def tuned(
    name: str, references: Sequence[Reference], evaluations: int
) -> tuple[Collision, dict[str, float]]:
    """The collision whose options make the least mean velocity error, and those options.

    Nelder and Mead's search starts from the defaults and works on the logit, in which a rate can
    come as near to 0 or 2 as it likes.
    """
    defaults, teacher = COLLISIONS.defaults(name), references[0].teacher

    def build(x: np.ndarray) -> tuple[Collision, dict[str, float]]:
        options = dict(zip(defaults, (_LARGEST * expit(x)).tolist(), strict=True))
        spec = {"name": name, **options}
        return COLLISIONS.build(spec, lattice=teacher.lattice, tau=teacher.tau), options

    def search() -> Arrays:
        log.info("Tuning %s on %d training fields", name, len(references))
        start = logit(np.array(list(defaults.values())) / _LARGEST)
        simplex = np.vstack([start, start - _FIRST_STEP * np.eye(len(start))])
        options = {"maxfev": evaluations, "initial_simplex": simplex, "xatol": 0.2, "fatol": 2e-5}
        with tqdm(total=evaluations, desc=name, leave=False, disable=None) as bar:

            def error(x: np.ndarray) -> float:
                bar.update()
                return min(1e9, fmean(reference.error(build(x)[0]) for reference in references))

            return {"x": minimize(error, start, method="Nelder-Mead", options=options).x}

    if not defaults:
        return build(np.empty(0))
    key = [name, evaluations, [reference.key for reference in references]]
    return build(cached_arrays(references[0].cache, "tuning", key, search)["x"])
