"""`lbmlearn simulate`."""

import logging
from pathlib import Path

from lbmlearn.analysis.averages import TimeAverages
from lbmlearn.analysis.simulation.recording import Recorder
from lbmlearn.analysis.simulation.run import Simulation
from lbmlearn.cli.benchmarks import log_table
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.simulate import Simulate
from lbmlearn.errors import InputError, RunError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.flows import FLOWS, Flow, build_flow
from lbmlearn.lbm.flows.base import FEWEST_COPIES
from lbmlearn.lbm.lattice import get_lattice
from lbmlearn.lbm.restart import POPULATIONS, describe_physics, load_run
from lbmlearn.lbm.solver import CALM, Rollout
from lbmlearn.runs.operators import load
from lbmlearn.runs.releases import operator_in_restart

log = logging.getLogger(__name__)

_NOT_COMPARED = ("size", "reynolds", "speed", "mask", "steps", "tolerance")


def run(settings: Simulate, job: Job) -> None:
    flow, collision = _set_up(settings)
    physics = _physics(settings, flow)
    earlier = _earlier_state(settings.start, flow, physics) if settings.start else None
    dtype = settings.dtype or (earlier.field.dtype if earlier else "float64")
    stepper = make_stepper(flow, collision, settings.engine, dtype=dtype)
    first = earlier or _first_state(flow)
    folder = job.begin()
    grid = " x ".join(map(str, flow.shape))
    log.info("%s with %s: %s", flow.name, collision.name, flow.scales)
    log.info("%s cells in %s, up to %d steps, %s engine", grid, dtype, flow.steps, stepper.engine)

    frames = settings.frames, settings.vtk, settings.animation
    recorder = Recorder(flow, folder, *frames, first.steps)
    if settings.start:
        saved = _saved_run(settings.start)
        recorder.take_over(saved.parent if saved.name == POPULATIONS else None)
    simulation = Simulation(flow, collision, stepper, recorder, folder, physics)
    result = simulation.run(first)
    log_table(simulation.metrics)
    if result.diverged:
        raise RunError(
            f"the flow turned unphysical or non-finite at step {result.steps + 1}: in some cell "
            "the density is no longer positive, or the speed no longer below that of sound. "
            f"The state of step {result.steps} is in {folder}"
        )
    if result.converged:
        log.info("The flow is steady after %d steps.", result.steps)
    elif averages := TimeAverages.of(flow, result):
        log.info("The flow keeps fluctuating, so it is averaged from step %d on.", averages.begin)
    elif flow.is_stationary and result.steps < flow.spin_up:
        log.warning(
            "the spin-up lasts %d steps, so nothing is averaged. Raise flow.steps", flow.spin_up
        )
    elif flow.tolerance and result.period_two >= CALM:
        log.info("The flow is not steady after %d steps: see the warning.", result.steps)
    elif flow.tolerance:
        log.warning("the flow is not yet steady after %d steps. Raise flow.steps", result.steps)
    elif simulation.warnings:
        log.info("The flow stayed finite for all %d steps, but see the warnings.", result.steps)
    else:
        log.info("The flow stayed finite and physical for all %d steps.", result.steps)


def _set_up(settings: Simulate) -> tuple[Flow, Collision]:
    if settings.operator is None:
        lattice = get_lattice(settings.lattice.name if settings.lattice else "d2q9")
        flow = build_flow(settings.flow, lattice, settings.tau, copies=FEWEST_COPIES)
        return flow, COLLISIONS.build(settings.collision, lattice=lattice, tau=flow.scales.tau)

    operator = load(settings.operator, settings.tau)
    if settings.collision != {"name": "bgk"}:
        raise InputError("give operator=FILE or collision=NAME, not both")
    if settings.lattice and settings.lattice.name != operator.lattice.name:
        raise InputError(
            f"lattice={settings.lattice.name}: the operator is for {operator.lattice.name}"
        )
    # A Reynolds number sets the tau of an operator that was trained over a range.
    is_set = settings.flow.get("reynolds") or FLOWS[settings.flow.get("name")].keeps_reynolds
    tau = settings.tau if operator.card.tau_range and is_set else operator.tau
    flow = build_flow(settings.flow, operator.lattice, tau, copies=FEWEST_COPIES)
    operator.set_tau(flow.scales.tau)
    return flow, operator


def _physics(settings: Simulate, flow: Flow) -> str:
    """What the states of a run depend on. Scales count as derived, and a mask by its cells."""
    options = {key: value for key, value in settings.flow.items() if key not in _NOT_COMPARED}
    collision = (
        operator_in_restart(str(settings.operator)) if settings.operator else settings.collision
    )
    return describe_physics(collision, flow.scales, options)


def _saved_run(start: Path) -> Path:
    return start if start.is_file() else start / POPULATIONS


def _first_state(flow: Flow) -> Rollout:
    if not (field := flow.initial_field()).is_physical():
        raise InputError(
            f"the flow would start supersonic, or without a positive density ({flow.scales}). "
            "Raise flow.size, or lower flow.speed"
        )
    return Rollout.begin(field)


def _earlier_state(start: Path, flow: Flow, physics: str) -> Rollout:
    path = _saved_run(start)
    if not path.is_file():
        raise InputError(f"start={start}: there is no {POPULATIONS}, which `simulate` saves")
    first = load_run(path, flow, physics)
    if first.steps >= flow.steps:
        raise InputError(
            f"start={start} is already at step {first.steps}. flow.steps counts from the very "
            f"beginning and is {flow.steps}: raise it"
        )
    return first
