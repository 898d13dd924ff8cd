"""The measures of a coarse run against its filtered reference."""

from collections.abc import Sequence
from functools import cached_property
from statistics import fmean

import numpy as np
import torch

from lbmlearn.analysis.benchmark import BenchmarkResult
from lbmlearn.analysis.closure.figures import curves_figure, final_vorticity_figure
from lbmlearn.analysis.laws import law_metrics
from lbmlearn.analysis.resolution import cells_per_wave
from lbmlearn.data.boxes import energy_rises, perturbed_boxes
from lbmlearn.data.trajectories import Reference, Trajectory
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import Collision

CORRELATED = 0.95
_BOXES, _HORIZONS = range(2500, 2506), 3  # their seeds, which no training draws, and their length
_WALL_LIMITS = {"wall_energy_rise": 0.0, "wall_gain_at_rest": 2.0}  # sound makes the energy flicker


def score(reference: Reference, run: Trajectory) -> dict[str, float]:
    """`correlation_time` is the last step up to which the vorticity stays `CORRELATED`."""
    flow, truth, errors = reference.flow, reference.trajectory, run.errors(reference.trajectory)
    ours, theirs = (flow.domain.vorticity(x.u).flatten(1) for x in (run, truth))
    correlated = (torch.cosine_similarity(ours, theirs, eps=1e-300) > CORRELATED).cumprod(0)
    return {
        "velocity_error": errors.mean().item(),
        "final_error": errors[-1].item(),
        "correlation_time": (int(correlated.sum()) - 1) * flow.interval,
        "energy_rise": energy_rise(spectral.energy(run.u).numpy()),
        "diverged": int(run.diverged),
        "cells_per_wave": min(cells_per_wave(u, flow.fluid) for u in truth.u),
    }


def energy_rise(energy: np.ndarray) -> float:
    """The largest share by which the energy ever exceeds its lowest value before."""
    return energy_rises(torch.from_numpy(energy)).max().item()


class ClosureBenchmark:
    """An operator passes if it follows the fine runs better than their own collision does on the
    coarse grid. That control is computed once.

    One that reads ghost velocities must also lose energy at all times in some perturbed boxes,
    and must not amplify noise in them at rest.
    """

    def __init__(self, references: Sequence[Reference]) -> None:
        self.references = references

    @cached_property
    def _control(self) -> list[Trajectory]:
        return [reference.follow(reference.teacher) for reference in self.references]

    def run(self, collision: Collision) -> BenchmarkResult:
        first, name = self.references[0], self.references[0].teacher.name.upper()
        runs = [reference.follow(collision) for reference in self.references]
        metrics, control = self._means(runs), self._means(self._control)["velocity_error"]
        laws = law_metrics(collision, first.state(-1).to(next(collision.buffers()).device))
        shown = {name: self._control[0], "learned": runs[0]}
        figures = {
            "vorticity": lambda: final_vorticity_figure(first, shown),
            "curves": lambda: curves_figure(first, shown),
        }
        passed = metrics["velocity_error"] < control
        remark = f"follows the fine grid {'better' if passed else 'no better'} than coarse {name}"
        walls = self._in_boxes(collision) if collision.reads_ghosts else {}
        if any(value > _WALL_LIMITS[key] for key, value in walls.items()):
            passed, remark = False, f"{remark}, and is unstable beside walls"
        return BenchmarkResult(
            "closure",
            metrics | {"control_error": control} | walls | laws,
            ("velocity_error", "control_error", "correlation_time", *walls, *laws),
            figures,
            passed,
            remark,
        )

    def _in_boxes(self, collision: Collision) -> dict[str, float]:
        """The worst, over the operator's range of tau."""
        card = getattr(collision, "card", None)
        taus = (card and card.tau_range) or (collision.tau, collision.tau)
        boxes = perturbed_boxes(collision, taus, _BOXES, _HORIZONS, self.references[0].engine)
        return {
            "wall_energy_rise": max(box.rises().max().item() for box in boxes),
            "wall_gain_at_rest": max(box.gain_at_rest() for box in boxes),
        }

    def _means(self, runs: Sequence[Trajectory]) -> dict[str, float]:
        scores = [score(*pair) for pair in zip(self.references, runs, strict=True)]
        return {key: fmean(row[key] for row in scores) for key in scores[0]}
