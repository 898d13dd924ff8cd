"""The lattice's time step for a user's snapshots. It sets both the Mach number and tau."""

import math
from dataclasses import dataclass

from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import CS2, relaxation_time, viscosity

_FASTEST = 0.3 * math.sqrt(CS2)  # Mach 0.3
_SLOWEST = 0.01
_LONGER = 2  # over a range of tau, a window takes at most so many times its usual steps
_STEPS_APART = 20  # snapshots that are closer than this are thinned out
_SLACK = 1e-3  # of the viscosity, so that a tau can be stated in a few digits


@dataclass(frozen=True)
class TimeStep:
    """Every `skip`-th snapshot is used, and `steps` lead from one of those to the next."""

    skip: int
    steps: int
    speed: float
    tau: float


def spread_steps(step: TimeStep, taus: tuple[float, float]) -> list[TimeStep]:
    """Time steps for the same snapshots that span as much of `taus` as the Mach number allows:
    the longest, the shortest, and `step` itself. Tau less a half goes as the speed."""
    diffusion, travel = viscosity(step.tau) * step.steps, step.speed * step.steps
    fewest = math.ceil(max(diffusion / viscosity(taus[1]), travel / _FASTEST))
    most = math.floor(min(diffusion / viscosity(taus[0]), _LONGER * step.steps))
    return [
        TimeStep(step.skip, steps, travel / steps, round(relaxation_time(diffusion / steps), 12))
        for steps in (min(fewest, step.steps), max(most, step.steps))
        if steps != step.steps
    ] + [step]


def choose_time_step(
    travel: float, diffusion: float, aim: float, taus: tuple[float, float], most_skipped: int
) -> TimeStep:
    """The time step whose top speed is nearest to `aim`, with tau among `taus` and Mach < 0.3.

    `travel` is the top speed and `diffusion` the viscosity, in coarse cells and snapshots.
    """
    reynolds = travel / diffusion  # of a cell: the lattice's speed over its viscosity
    slowest, fastest = (reynolds * viscosity(tau) for tau in taus)
    wanted = f"tau={taus[0]:g}" if taus[0] == taus[1] else f"tau from {taus[0]:g} to {taus[1]:g}"
    if slowest > _FASTEST:
        raise InputError(
            f"a coarse cell has a Reynolds number of {reynolds:.3g}, so even at Mach 0.3 tau is "
            f"only {relaxation_time(_FASTEST / reynolds):.6g}, and the operator needs {wanted}. "
            f"Make data.grid at least {slowest / _FASTEST:.2g} times as large, or widen tau_range"
        )
    if fastest < _SLOWEST:
        raise InputError(
            f"a coarse cell has a Reynolds number of {reynolds:.3g}, so even at a lattice speed of "
            f"{_SLOWEST} tau is {relaxation_time(_SLOWEST / reynolds):.6g}, and the operator needs "
            f"{wanted}. Such a grid resolves the flow: lower data.grid, or widen tau_range"
        )
    low, high = slowest * (1 - _SLACK), min(fastest * (1 + _SLACK), _FASTEST)
    best, aim = _STEPS_APART * aim / travel, min(max(aim, low), high)
    for skip in sorted(range(1, most_skipped + 1), key=lambda skip: abs(math.log(skip / best))):
        below = math.floor(skip * travel / aim)
        speeds = {steps: skip * travel / steps for steps in (below, below + 1) if steps}
        if fitting := [steps for steps, speed in speeds.items() if low <= speed <= high]:
            steps = min(fitting, key=lambda steps: abs(speeds[steps] - aim))
            tau = round(relaxation_time(diffusion * skip / steps), 12)
            return TimeStep(skip, steps, speeds[steps], min(max(tau, taus[0]), taus[1]))
    nearest = max(1, round(travel / aim))
    raise InputError(
        f"no whole number of steps between two snapshots gives {wanted} below Mach 0.3: "
        f"{nearest} give tau={relaxation_time(diffusion / nearest):.7g}. Use a longer run, or "
        "another data.grid, tau or tau_range"
    )
