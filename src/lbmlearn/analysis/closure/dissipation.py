"""A case that follows a flow's energy, and scores its loss against a published curve."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lbmlearn.analysis.closure.benchmark import energy_rise
from lbmlearn.analysis.closure.comparison import Contender, Scores
from lbmlearn.analysis.closure.curve import Curve
from lbmlearn.analysis.closure.figures import dissipation_figure
from lbmlearn.cache import Arrays, cached_arrays
from lbmlearn.data import fingerprint
from lbmlearn.data.trajectories import states
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.lattice import Lattice

_SPAN = 0.5  # the time over which a loss of energy is taken, which averages the sound out


class DissipationCase:
    """Scores a flow's loss of energy against a published `curve`. Without one, it shows whether a
    run stays finite, and whether its energy rises."""

    sense = 1

    def __init__(
        self,
        spec: dict[str, Any],
        lattice: Lattice,
        curve: Curve | None,
        engine: Engine,
        cache: Path,
    ) -> None:
        self.flow = flow = build_flow(spec, lattice)
        self.steps = flow.steps
        self._spec, self._curve, self._engine, self._cache = spec, curve, engine, cache
        self.metric = "energy_rise" if curve is None else "dissipation_error"
        end = flow.steps / flow.time_unit
        self._spans = math.floor(end / _SPAN)
        if not self._spans:
            raise InputError(f"flow.steps={flow.steps} ends before the time {_SPAN}")
        if curve is not None and (curve.time[0] > 0 or curve.time[-1] < self._spans * _SPAN):
            raise InputError(
                f"the curve runs from {curve.time[0]:g} to {curve.time[-1]:g}, and the flow from 0 "
                f"to {end:.3g}, where a time of 1 is size / (2 pi speed) steps"
            )

    def grid(self, refine: float) -> Flow:
        scales = self.flow.scales
        size, steps = round(refine * scales.size), round(refine * self.flow.steps)
        same = {"size": size, "steps": steps, "speed": scales.speed, "reynolds": scales.reynolds}
        return build_flow(self._spec | same, self.flow.lattice)

    def scores(self, contender: Contender) -> Scores:
        run = self._run(contender)
        diverged = not np.isfinite(run.energy[-1])
        row = {"energy_rise": energy_rise(run.energy), "diverged": int(diverged)}
        if self._curve is not None:
            theirs = self._curve.at(run.time).dissipation
            error = np.linalg.norm(run.dissipation - theirs) / np.linalg.norm(theirs)
            row["dissipation_error"] = math.inf if diverged else float(error)
        return [row]

    def figures(self, contenders: Sequence[Contender]) -> dict[str, Figure]:
        curves = {one.label(self.flow): self._run(one) for one in contenders}
        published = self._curve and self._curve.at(next(iter(curves.values())).time)
        learned = {one.label(self.flow) for one in contenders if one.learned}
        return {"dissipation": dissipation_figure(self.flow, curves, learned, published)}

    def _run(self, contender: Contender) -> Curve:
        flow, collision = self.grid(contender.refine), contender.collision
        unit = flow.time_unit
        steps = [2 * round(n * _SPAN * unit / 2) for n in range(self._spans + 1)]

        def compute() -> Arrays:
            stepper = make_stepper(flow, collision.at_tau(flow.scales.tau), self._engine)
            energy = np.full(len(steps), np.nan)
            for n, state in enumerate(states(stepper, flow.initial(), steps)):
                energy[n] = spectral.energy(state.moments()[1]) / flow.scales.speed**2
            return {"energy": energy}

        key = [fingerprint.of_flow(flow), fingerprint.of_scheme(collision), steps]
        energy = cached_arrays(self._cache, "energy", key, compute)["energy"]
        return Curve(np.array(steps) / unit, energy)
