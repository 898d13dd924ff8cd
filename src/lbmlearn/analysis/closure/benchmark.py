"""The measures of a coarse run against its filtered reference."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from statistics import fmean

import numpy as np
import torch

from lbmlearn.analysis.benchmark import BenchmarkResult, Curve
from lbmlearn.analysis.closure.figures import curves_figure, final_vorticity_figure
from lbmlearn.analysis.laws import law_metrics
from lbmlearn.analysis.simulation.resolution import cells_per_wave
from lbmlearn.data.boxes import energy_rises, perturbed_boxes
from lbmlearn.data.trajectories import Reference, Trajectory
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import Collision
from lbmlearn.operators.operator import Operator

CORRELATED = 0.95
_BOXES, _HORIZONS = range(2500, 2506), 3  # their seeds, which no training draws, and their length
_WALL_LIMITS = {"wall_energy_rise": 0.0, "wall_gain_at_rest": 2.0}  # sound makes the energy flicker


def score(reference: Reference, run: Trajectory) -> dict[str, float]:
    """`correlation_time` is the last step up to which the vorticity stays `CORRELATED`. A driven
    flow may gain energy, so its `energy_rise` is 0."""
    flow, truth, errors = reference.flow, reference.trajectory, run.errors(reference.trajectory)
    correlated = (run.correlations(truth, flow.domain)[1:] > CORRELATED).cumprod(0)
    return {
        "velocity_error": errors.mean().item(),
        "final_error": errors[-1].item(),
        "correlation_time": int(correlated.sum()) * reference.interval,
        "energy_rise": 0.0 if flow.is_driven else energy_rise(spectral.energy(run.u).numpy()),
        "diverged": int(run.diverged),
        "cells_per_wave": min(cells_per_wave(u, flow.fluid) for u in truth.u),
    }


def energy_rise(energy: np.ndarray) -> float:
    """The largest share by which the energy ever exceeds its lowest value before."""
    return energy_rises(torch.from_numpy(energy)).max().item()


class FinerRunBenchmark:
    """An operator passes if it follows the fine runs better than the classical `control` does on
    the coarse grid. The control runs once. Pictures and curves show the first run."""

    def __init__(self, references: Sequence[Reference], control: Collision) -> None:
        self.references, self.control, self.flow = references, control, references[0].flow

    def run(self, collision: Collision) -> BenchmarkResult:
        first, label = self.references[0], self.control.name.upper()
        runs = [reference.follow(collision) for reference in self.references]
        metrics, control = self._means(runs), self._means(self._control_runs)["velocity_error"]
        survived = min(int(run.u.flatten(1).isfinite().all(1).sum()) - 1 for run in runs)
        metrics |= {"control_error": control, "steps_survived": survived * first.interval}
        shown = {label: self._control_runs[0], "learned": runs[0]}
        three = {
            "learned": runs[0],
            "control": self._control_runs[0],
            "reference": first.trajectory,
        }
        passed = metrics["velocity_error"] < control
        return BenchmarkResult(
            first.flow.name,
            metrics | {"field_error": metrics["final_error"]},
            ("velocity_error", "control_error", "correlation_time"),
            {
                "vorticity": lambda: final_vorticity_figure(first, shown),
                "curves": lambda: curves_figure(first, shown),
            },
            passed,
            f"follows the fine grid {'better' if passed else 'no better'} than coarse {label}",
            curves={
                "error": lambda: _errors(first, three),
                "correlation": lambda: _correlations(first, three),
                "energy": lambda: _energies(first, three),
                **({"spectrum": lambda: _spectra(three)} if first.flow.is_periodic_cube else {}),
            },
            fields={name: run.u for name, run in three.items()},
        )

    @cached_property
    def _control_runs(self) -> list[Trajectory]:
        return [reference.follow(self.control) for reference in self.references]

    def _means(self, runs: Sequence[Trajectory]) -> dict[str, float]:
        scores = [score(*pair) for pair in zip(self.references, runs, strict=True)]
        return {key: fmean(row[key] for row in scores) for key in scores[0]}


class ClosureBenchmark:
    """A `FinerRunBenchmark` on an operator's held-out runs, with its laws.

    One that reads ghost velocities on the compiled engine must also lose energy at all times in
    some perturbed boxes, and must not amplify noise in them at rest.
    """

    def __init__(self, references: Sequence[Reference]) -> None:
        self.references = references
        self._runs: FinerRunBenchmark | None = None

    def run(self, collision: Operator) -> BenchmarkResult:
        first = self.references[0]
        control = collision.control(first.teacher)
        self._runs = self._runs or FinerRunBenchmark(self.references, control)
        result = self._runs.run(collision)
        cube = (slice(min(first.flow.shape)),) * collision.lattice.d  # which every image fits
        laws = law_metrics(collision, first.state(first.last)[cube].to(collision.rest.device))
        is_boxed = collision.reads_ghosts and collision.reach and collision.reads_blocks
        walls = self._in_boxes(collision) if is_boxed else {}
        if any(value > _WALL_LIMITS[key] for key, value in walls.items()):
            remark = f"{result.remark}, and is unstable beside walls"
            result = replace(result, passed=False, remark=remark)
        metrics, headline = {**result.metrics, **walls, **laws}, (*result.headline, *walls, *laws)
        return replace(result, name="closure", metrics=metrics, headline=headline)

    def _in_boxes(self, operator: Operator) -> dict[str, float]:
        """The worst, over the operator's range of tau."""
        engine = self.references[0].engine
        boxes = perturbed_boxes(operator, operator.taus, _BOXES, _HORIZONS, engine)
        return {
            "wall_energy_rise": max(box.rises().max().item() for box in boxes),
            "wall_gain_at_rest": max(box.gain_at_rest() for box in boxes),
        }


def _errors(reference: Reference, runs: dict[str, Trajectory]) -> Curve:
    truth = reference.trajectory
    errors = {name: run.errors(truth).numpy() for name, run in runs.items() if run is not truth}
    return {"step": _steps(reference)[1:], **errors}


def _correlations(reference: Reference, runs: dict[str, Trajectory]) -> Curve:
    truth, domain = reference.trajectory, reference.flow.domain
    others = {name: run for name, run in runs.items() if run is not truth}
    found = {name: run.correlations(truth, domain).numpy() for name, run in others.items()}
    return {"step": _steps(reference), **found}


def _spectra(runs: dict[str, Trajectory]) -> Curve:
    """Each run's energy spectrum at the last snapshot."""
    spectra = {name: spectral.spectrum(run.u[-1])[1:].numpy() for name, run in runs.items()}
    return {"wavenumber": 1 + np.arange(len(spectra["reference"])), **spectra}


def _energies(reference: Reference, runs: dict[str, Trajectory]) -> Curve:
    energies = {name: spectral.energy(run.u).numpy() for name, run in runs.items()}
    return {"step": _steps(reference), **energies}


def _steps(reference: Reference) -> np.ndarray:
    return reference.begin + reference.interval * np.arange(reference.last + 1)
