"""A flow that runs into a folder, and leaves its last state there however it ends."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from torch import Tensor

from lbmlearn import runs
from lbmlearn.analysis.averages import TimeAverages
from lbmlearn.analysis.benchmark import save_figure
from lbmlearn.analysis.flows import MEASURES
from lbmlearn.analysis.simulation.conservation import drift, totals
from lbmlearn.analysis.simulation.extent import Extent, flicker_warnings
from lbmlearn.analysis.simulation.recording import Recorder, fields
from lbmlearn.analysis.simulation.resolution import Resolution
from lbmlearn.analysis.simulation.setup import show_setup
from lbmlearn.files import atomic, write_json
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.restart import POPULATIONS, load_run, save_run
from lbmlearn.lbm.solver import Rollout, Stepper, segments
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import stability_warnings

log = logging.getLogger(__name__)

_LONG = 5  # seconds: the rate of a shorter run says little
_SAVE_SECONDS = 10
_SAVE_SHARE = 0.02  # of the time: a grid that is slow to save is saved less often
_SAVE_RATE = 5e7  # populations a second, until the first save has been timed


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
    metrics: dict[str, float] = field(default_factory=dict)
    _kept: Rollout = field(init=False)
    """The latest state that can be had again without the stepper."""
    _save_due: float = 0.0

    def run(self, first: Rollout) -> Rollout:
        """Run the flow from `first`, or from where an earlier attempt in this folder stopped."""
        flow, saved = self.flow, self.folder / POPULATIONS
        show_setup(flow, self.folder)
        run = self._kept = load_run(saved, flow, self.physics) if saved.exists() else first
        if run.steps:
            log.info("Going on from step %d", run.steps)
        conserved = totals(flow, flow.initial_field())
        run = run.loaded(self.stepper)
        extent = Extent(flow, with_f_neq=isinstance(self.collision, Operator))
        resolution = Resolution(flow)
        extent.include(run.field)
        extent.include_density(run.field)
        unstable = stability_warnings(self.collision, extent.speed)
        self._warn(extent.warnings(self.collision) + unstable)
        began, resumed = time.monotonic(), run.steps
        self._plan_save(math.prod(flow.shape) * flow.lattice.q / _SAVE_RATE)
        try:
            for reached in self._segments(run):
                run = reached
                if run.steps == run.times[-1]:
                    extent.include(run.field)
                    resolution.include(run)
                if time.monotonic() > self._save_due:
                    self._save(run)
            self._log_rate(run.steps - resumed, time.monotonic() - began)
            if not run.diverged:  # or else the peaks are those of the blow-up, and not its cause
                extent.include_density(run.field)
                self._warn(extent.warnings(self.collision) + unstable + flicker_warnings(run))
                if advice := resolution.advice():
                    log.info("%s", advice)
            if self.recorder.times and run.steps < flow.steps:
                self._record_again(first, run)
        except (KeyboardInterrupt, SystemExit):
            run = self._caught_up(run)
            log.info("Stopped at step %d. To go on, add start=%s", run.steps, self.folder)
            raise
        finally:
            run = self._caught_up(run)
            self.recorder.see(run)
            self._save(run := run.observed(flow))
            self._write_results(run, conserved)
        return run

    def _caught_up(self, run: Rollout) -> Rollout:
        """`run` at the stepper's present step, which an interruption may have left further on.

        If the stepper had gone back, to a blow-up or for the frames, it is the state last kept.
        """
        now = self.stepper.time
        if now == run.steps or run.field is not self.stepper:
            return run
        if now is not None and now > run.steps and self.stepper.is_physical():
            return replace(run, steps=now)
        return self._kept

    def _segments(self, run: Rollout) -> Iterator[Rollout]:
        for reached in segments(self.flow, self.stepper, run, self.recorder.times, progress=True):
            self.recorder.see(reached)
            yield reached

    def _record_again(self, first: Rollout, last: Rollout) -> None:
        """Record the frames anew, now that the run's end shows where they belong."""
        self.recorder.start_over(last.steps)
        if len(self.recorder.times) > 1:
            log.info("The flow ended at step %d: running it again for its frames", last.steps)
            self._save(last)
            next(run for run in self._segments(first) if run.steps == last.steps)

    def _log_rate(self, steps: int, seconds: float) -> None:
        if seconds > _LONG:
            rate = steps * math.prod(self.flow.shape) / seconds / 1e6
            log.info(
                "%d steps took %.0f s: %.3g million cell updates a second", steps, seconds, rate
            )

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                log.warning("%s", warning)
        self.warnings = warnings

    def _save(self, run: Rollout) -> None:
        began = time.monotonic()
        self._kept = save_run(self.folder / POPULATIONS, self.flow, run, self.physics)
        if run.field is self.stepper:
            self.stepper.remember(self._kept.field)
        self._plan_save(time.monotonic() - began)

    def _plan_save(self, seconds: float) -> None:
        self._save_due = time.monotonic() + max(_SAVE_SECONDS, seconds / _SAVE_SHARE)

    def _write_results(self, run: Rollout, conserved: Tensor) -> None:
        flow, scales, folder = self.flow, self.flow.scales, self.folder
        self.metrics = {
            "size": scales.size,
            "reynolds": scales.reynolds,
            "tau": scales.tau,
            "speed": scales.speed,
            "steps": run.steps,
            "period_two": run.period_two,
            **flow.summarise(run.times, run.series),
            **drift(flow, conserved, totals(flow, run.field)),
            **MEASURES.of(flow).accuracy(run),
        }
        with atomic(folder / "fields.npz") as scratch:
            np.savez(scratch, **fields(flow, run))  # type: ignore[arg-type]
        status = {"diverged": run.diverged, "converged": run.converged, "warnings": self.warnings}
        series = {"step": run.times.tolist()} | {k: v.tolist() for k, v in run.series.items()}
        averages = TimeAverages.of(flow, run)
        tables = {"series": series} | ({"spectrum": averages.spectrum_table} if averages else {})
        write_json(folder / runs.METRICS, self.metrics | status | tables)
        self.recorder.finish(run)
        for name, draw in MEASURES.of(flow).figures({self.collision.name: run}).items():
            save_figure(draw(), folder / f"{name}.png")
