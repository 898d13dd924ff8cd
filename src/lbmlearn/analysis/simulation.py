"""A flow that runs into a folder, and leaves its last state there however it ends."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lbmlearn import runs
from lbmlearn.analysis.benchmark import save_figure
from lbmlearn.analysis.extent import Extent
from lbmlearn.analysis.flows import MEASURES
from lbmlearn.analysis.recording import Recorder, fields
from lbmlearn.analysis.rollouts import drift
from lbmlearn.analysis.setup import show_setup
from lbmlearn.files import atomic, write_json
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.restart import POPULATIONS, load_run, save_run
from lbmlearn.lbm.solver import Rollout, Stepper, segments
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import stability_warnings

log = logging.getLogger(__name__)

_SAVE_SECONDS = 10
_SAVE_SHARE = 0.02  # of the time: a grid that is slow to save is saved less often


@dataclass
class Simulation:
    """`physics` describes all that the run depends on, for the one that goes on from it."""

    flow: Flow
    collision: Collision
    stepper: Stepper
    recorder: Recorder
    folder: Path
    physics: str
    warnings: list[str] = field(default_factory=list)
    _save_due: float = 0.0

    def run(self, first: Rollout) -> Rollout:
        """From `first`, or from where an earlier attempt in this folder stopped."""
        flow, saved = self.flow, self.folder / POPULATIONS
        show_setup(flow, self.folder)
        run = load_run(saved, flow, self.physics) if saved.exists() else first
        if run.steps:
            log.info("Going on from step %d", run.steps)
        extent = Extent(flow, with_f_neq=isinstance(self.collision, Operator))
        extent.include(run.f)
        unstable = stability_warnings(self.collision, extent.speed)
        self._warn(extent.warnings(self.collision) + unstable)
        self._save_due = time.monotonic() + _SAVE_SECONDS
        try:
            for reached in self._segments(run):
                run = reached
                if run.steps == run.times[-1]:
                    extent.include(run.f)
                if time.monotonic() > self._save_due:
                    self._save(run)
            if not run.diverged:  # or else the peaks are those of the blow-up, and not its cause
                self._warn(extent.warnings(self.collision) + unstable)
            if self.recorder.times and run.steps < flow.steps:
                self._record_again(first, run)
        except (KeyboardInterrupt, SystemExit):
            log.info("Stopped at step %d. To go on, add start=%s", run.steps, self.folder)
            raise
        finally:
            self._save(run)
            run = run.observed(flow)
            self._write_results(run)
        return run

    def metrics(self, run: Rollout) -> dict[str, float]:
        flow, scales = self.flow, self.flow.scales
        return {
            "size": scales.size,
            "reynolds": scales.reynolds,
            "tau": scales.tau,
            "speed": scales.speed,
            "steps": run.steps,
            **flow.summarise(run.times, run.series),
            **drift(flow, flow.initial(), run.f),
            **MEASURES.of(flow).accuracy(run),
        }

    def _segments(self, run: Rollout) -> Iterator[Rollout]:
        """Each state is recorded before it is handed on, so that an interrupt skips no frame."""
        for reached in segments(self.flow, self.stepper, run, self.recorder.times, progress=True):
            self.recorder.see(reached)
            yield reached

    def _record_again(self, first: Rollout, last: Rollout) -> None:
        """Only now is it known when the run ends, and so where its frames belong."""
        self.recorder.start_over(last.steps)
        if earlier := self.recorder.times[:-1]:
            log.info("The flow ended at step %d: running it again for its frames", last.steps)
            next(run for run in self._segments(first) if run.steps == earlier[-1])
        self.recorder.see(last)

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                log.warning("%s", warning)
        self.warnings = warnings

    def _save(self, run: Rollout) -> None:
        began = time.monotonic()
        save_run(self.folder / POPULATIONS, self.flow, run, self.physics)
        self._save_due = began + max(_SAVE_SECONDS, (time.monotonic() - began) / _SAVE_SHARE)

    def _write_results(self, run: Rollout) -> None:
        flow, folder = self.flow, self.folder
        with atomic(folder / "fields.npz") as scratch:
            np.savez(scratch, **fields(flow, flow.measured(run.f, run.steps)))  # type: ignore[arg-type]
        status = {"diverged": run.diverged, "converged": run.converged, "warnings": self.warnings}
        series = {"step": run.times.tolist()} | {k: v.tolist() for k, v in run.series.items()}
        write_json(folder / runs.METRICS, self.metrics(run) | status | {"series": series})
        self.recorder.finish(run)
        for name, draw in MEASURES.of(flow).figures({self.collision.name: run}).items():
            save_figure(draw(), folder / f"{name}.png")
