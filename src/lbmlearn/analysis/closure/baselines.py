"""Classical collisions, with their constants tuned on the runs that an operator learned from."""

import copy
import logging
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit
from torch import Tensor
from tqdm import tqdm

from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data import fingerprint
from lbmlearn.data.windows import Window, WindowRollout, WindowRun
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.collisions.trt import odd_tau
from lbmlearn.lbm.incompressible import SOLVERS
from lbmlearn.lbm.scheme import Scheme
from lbmlearn.registry import Registry

log = logging.getLogger(__name__)

_LARGEST = 2.0  # of a rate, and far above any other constant's useful range
_FIRST_STEP, _FIRST_STEP_FROM_TUNED = 1.5, 0.7
_FEWER_TRIALS = 4  # on another grid, where the search starts from tuned constants
_FIRST_MAGIC = 0.1


class Misfit(Protocol):
    """The part of a closure's objective that compares a run with its reference."""

    specs: list[dict[str, Any]]
    steps_back: int

    def misfit(self, run: WindowRun) -> Tensor: ...


def rivals_like(name: str) -> Registry[Any]:
    """The registry that holds a rival: the collisions', or that of the solvers without one."""
    return SOLVERS if name in SOLVERS.names() else COLLISIONS


class Baseline:
    """A collision whose options make the least of the objective that trained the operator.

    A third rate follows tau: in its place, the magic parameter `(tau - 1/2) (1 / rate - 1/2)` is
    tuned at the lowest and the highest tau of the runs, and is a power of the viscosity between.

    Nelder and Mead's search works on the logit, in which a rate can come as near to 0 or 2 as it
    likes. On the training grid it starts from the defaults, and on any other from that result.
    """

    def __init__(self, name: str, runs: Sequence[Window], trials: int, objective: Misfit) -> None:
        self.name, self._runs, self._trials, self._objective = name, runs, trials, objective
        self._defaults = rivals_like(name).defaults(name)
        self._untuned = self._build(self._defaults, runs[0].reference.teacher.tau)
        if self._defaults.pop("third_rate", None):
            self._defaults |= {"magic_low": _FIRST_MAGIC, "magic_high": _FIRST_MAGIC}

    def constants(self, refine: float = 1) -> dict[str, float]:
        """The tuned constants for a grid `refine` times finer than the training's."""
        return self._constants(self._tuned(refine)) if self._defaults else {}

    def collision(self, tau: float, refine: float = 1) -> Scheme:
        return self._build(self._options(self.constants(refine), tau, refine), tau)

    def _tuned(self, refine: float) -> np.ndarray:
        runs = [[run.reference.key, run.weight, run.stride] for run in self._runs]
        search = [list(self._defaults), self._trials, float(refine), self._objective.specs]
        key = [fingerprint.of_scheme(self._untuned), *search, runs]
        cache = self._runs[0].reference.cache
        return cached_arrays(cache, "tuning", key, lambda: self._search(refine))["x"]

    def _search(self, refine: float) -> Arrays:
        start = logit(np.array(list(self._defaults.values())) / _LARGEST)
        step, trials = _FIRST_STEP, self._trials
        if refine != 1:
            start, step = self._tuned(1), _FIRST_STEP_FROM_TUNED
            trials = max(trials // _FEWER_TRIALS, 2 * (len(start) + 1))  # more than the simplex
        grid = refine * self._runs[0].reference.flow.scales.size
        log.info("Tuning %s on %d training runs, on a grid of %g", self.name, len(self._runs), grid)
        taus, live = self._taus(refine), copy.deepcopy(self._untuned)
        roll = partial(WindowRollout, refine=refine, steps_back=self._objective.steps_back)
        rollouts = {n: roll(run, live) for n, run in enumerate(self._runs) if live.state_dict()}

        def error(x: np.ndarray, n: int) -> float:
            """Run `n`'s squared misfit, in which a blow-up counts as a residual of 1 in every
            cell."""
            trial = self._build(self._options(self._constants(x), taus[n], refine), taus[n])
            live.load_state_dict(trial.state_dict())  # constants that are weights compile once
            rollout = rollouts.get(n) or roll(self._runs[n], trial)
            return self._objective.misfit(rollout.run()).nan_to_num(1).square().sum().item()

        def loss(x: np.ndarray) -> float:
            bar.update()
            return math.log(sum(error(x, n) for n in range(len(taus))))

        simplex = np.vstack([start, start - step * np.eye(len(start))])
        options = {"maxfev": trials, "initial_simplex": simplex, "xatol": 0.2, "fatol": 2e-3}
        with tqdm(total=trials, desc=self.name, leave=False, disable=None) as bar:
            return {"x": minimize(loss, start, method="Nelder-Mead", options=options).x}

    def _taus(self, refine: float) -> list[float]:
        return [0.5 + refine * (run.reference.flow.scales.tau - 0.5) for run in self._runs]

    def _constants(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self._defaults, (_LARGEST * expit(x)).tolist(), strict=True))

    def _options(self, constants: dict[str, float], tau: float, refine: float) -> dict[str, float]:
        options = dict(constants)
        if "magic_low" in options:
            excesses = np.subtract(self._taus(refine), 0.5)
            ends = (
                [excesses.min(), excesses.max()],
                [options.pop("magic_low"), options.pop("magic_high")],
            )
            magic = math.exp(np.interp(math.log(tau - 0.5), *np.log(ends)))
            options["third_rate"] = 1 / odd_tau(tau, magic)
        return options

    def _build(self, options: dict[str, float], tau: float) -> Scheme:
        lattice = self._runs[0].reference.flow.lattice
        return rivals_like(self.name).build(
            {"name": self.name, **options}, lattice=lattice, tau=tau
        )
