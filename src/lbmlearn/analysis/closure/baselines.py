"""Classical collisions, with their constants tuned on the runs that an operator learned from."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit
from tqdm import tqdm

from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data import fingerprint
from lbmlearn.data.windows import Follower, Window
from lbmlearn.lbm.collisions import COLLISIONS, Collision

log = logging.getLogger(__name__)

_LARGEST = 2.0  # of a rate, and far above any other constant's useful range
_FIRST_STEP, _FIRST_STEP_FROM_TUNED = 1.5, 0.7
_FEWER_TRIALS = 4  # on another grid, where the search starts from tuned constants


class Baseline:
    """A collision whose options make the least of the loss that trained the operator.

    Nelder and Mead's search works on the logit, in which a rate can come as near to 0 or 2 as it
    likes. On the training grid it starts from the defaults, and on any other from that result.
    """

    def __init__(self, name: str, runs: Sequence[Window], trials: int) -> None:
        self.name, self._runs, self._trials = name, runs, trials
        self._defaults = COLLISIONS.defaults(name)
        self._untuned = self._build(self._defaults)

    def constants(self, refine: float = 1) -> dict[str, float]:
        """For a grid `refine` times finer than that of the training."""
        return self._options(self._tuned(refine)) if self._defaults else {}

    def collision(self, refine: float = 1) -> Collision:
        return self._build(self.constants(refine))

    def _tuned(self, refine: float) -> np.ndarray:
        runs = [[run.reference.key, run.weight, run.stride, run.energy] for run in self._runs]
        key = [fingerprint.of_collision(self._untuned), self._trials, float(refine), runs]
        cache = self._runs[0].reference.cache
        return cached_arrays(cache, "tuning", key, lambda: self._search(refine))["x"]

    def _search(self, refine: float) -> Arrays:
        start = logit(np.array(list(self._defaults.values())) / _LARGEST)
        step, trials = _FIRST_STEP, self._trials
        if refine != 1:
            start, step = self._tuned(1), _FIRST_STEP_FROM_TUNED
            trials = max(1, trials // _FEWER_TRIALS)
        grid = refine * self._runs[0].reference.flow.scales.size
        log.info("Tuning %s on %d training runs, on a grid of %g", self.name, len(self._runs), grid)
        live = self._build(self._defaults)
        followers = [Follower(run, live, refine) for run in self._runs if live.state_dict()]

        def loss(x: np.ndarray) -> float:
            """Its logarithm, where a blow-up counts as a residual of 1 in every cell."""
            bar.update()
            trial = self._build(self._options(x))
            live.load_state_dict(trial.state_dict())  # constants that are weights compile once
            runs = followers or (Follower(run, trial, refine) for run in self._runs)
            return np.log(sum(run.residuals().nan_to_num(1).square().sum().item() for run in runs))

        simplex = np.vstack([start, start - step * np.eye(len(start))])
        options = {"maxfev": trials, "initial_simplex": simplex, "xatol": 0.2, "fatol": 2e-3}
        with tqdm(total=trials, desc=self.name, leave=False, disable=None) as bar:
            return {"x": minimize(loss, start, method="Nelder-Mead", options=options).x}

    def _options(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self._defaults, (_LARGEST * expit(x)).tolist(), strict=True))

    def _build(self, options: dict[str, float]) -> Collision:
        teacher = self._runs[0].reference.teacher
        spec = {"name": self.name, **options}
        return COLLISIONS.build(spec, lattice=teacher.lattice, tau=teacher.tau)
