"""`lbmlearn simulate`."""

import logging

import numpy as np
from torch import Tensor

from lbmlearn import runs
from lbmlearn.analysis.benchmark import save_figure
from lbmlearn.analysis.plots import flow_figures
from lbmlearn.analysis.recording import Recorder, fields
from lbmlearn.analysis.reference import marchi_error
from lbmlearn.analysis.rollouts import drift
from lbmlearn.cli.common import log_table
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.simulate import Simulate
from lbmlearn.errors import InputError, RunError
from lbmlearn.files import atomic, write_json
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.lattice import get_lattice
from lbmlearn.lbm.solver import Rollout, rollout
from lbmlearn.operators.file import load_operator
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import range_warnings

log = logging.getLogger(__name__)


def run(settings: Simulate, job: Job) -> None:
    flow, collision = _set_up(settings)
    stepper = make_stepper(flow, collision, settings.engine)
    folder = job.begin()
    grid = " x ".join(map(str, flow.shape))
    log.info("%s with %s: %s", flow.name, collision.name, flow.scales)
    log.info("%s cells, up to %d steps, %s engine", grid, flow.steps, stepper.engine)

    peaks = np.array([flow.scales.speed, 0.0])
    warnings = _warn(collision, peaks, [])

    recorder = Recorder(flow, folder, settings.frames, settings.vtk, settings.animation)

    def watch(time: int, f: Tensor) -> None:
        recorder(time, f)
        if isinstance(collision, Operator):
            np.fmax(peaks, flow.lattice.extent(f[flow.fluid]), out=peaks)

    start = flow.initial()
    result = rollout(flow, stepper, start, watch, progress=True)
    warnings = _warn(collision, peaks, warnings)

    recorder.finish(result.f)
    with atomic(folder / "fields.npz") as scratch:
        np.savez(scratch, **fields(flow, result.f))  # type: ignore[arg-type]
    for name, draw in flow_figures(flow, {collision.name: result}).items():
        save_figure(draw(), folder / f"{name}.png")
    metrics = _metrics(flow, start, result)
    status = {"diverged": result.diverged, "converged": result.converged, "warnings": warnings}
    series = {"step": result.times.tolist()} | {k: v.tolist() for k, v in result.series.items()}
    write_json(folder / runs.METRICS, metrics | status | {"series": series})
    log_table(metrics)
    if result.diverged:
        raise RunError(
            f"the flow turned non-finite at step {result.steps + 1}. "
            f"The state of step {result.steps} is in {folder}"
        )
    if result.converged:
        log.info("The flow is steady after %d steps.", result.steps)
    elif flow.tolerance is not None:
        log.warning("the flow is not yet steady after %d steps. Raise flow.steps", result.steps)
    else:
        log.info("The flow stayed finite for all %d steps.", result.steps)


def _set_up(settings: Simulate) -> tuple[Flow, Collision]:
    if settings.operator is None:
        lattice = get_lattice(settings.lattice.name if settings.lattice else "d2q9")
        flow = build_flow(settings.flow, lattice, settings.tau)
        return flow, COLLISIONS.build(settings.collision, lattice=lattice, tau=flow.scales.tau)

    operator = load_operator(settings.operator, settings.tau)
    if settings.collision != {"name": "bgk"}:
        raise InputError("give operator=FILE or collision=NAME, not both")
    if settings.lattice and settings.lattice.name != operator.lattice.name:
        raise InputError(
            f"lattice={settings.lattice.name}: the operator is for {operator.lattice.name}"
        )
    # A Reynolds number sets the tau of an operator that was trained over a range.
    free = operator.card.tau_range and settings.flow.get("reynolds") is not None
    flow = build_flow(settings.flow, operator.lattice, settings.tau if free else operator.tau)
    operator.set_tau(flow.scales.tau)
    return flow, operator


def _warn(collision: Collision, peaks: np.ndarray, given: list[str]) -> list[str]:
    warnings = range_warnings(collision, *peaks) if isinstance(collision, Operator) else []
    for warning in warnings:
        if warning not in given:
            log.warning("%s", warning)
    return warnings


def _metrics(flow: Flow, start: Tensor, result: Rollout) -> dict[str, float]:
    scales = flow.scales
    metrics = {
        "size": scales.size,
        "reynolds": scales.reynolds,
        "tau": scales.tau,
        "speed": scales.speed,
        "steps": result.steps,
        **flow.summarise(result.times, result.series),
        **drift(flow, start, result.f),
    }
    error = marchi_error(flow, result.f) if isinstance(flow, Cavity) and result.converged else None
    return metrics if error is None else metrics | {"centreline_error_marchi": error}
