"""The linear analysis as a test of an operator."""

from dataclasses import asdict

from lbmlearn.analysis.benchmark import BenchmarkResult
from lbmlearn.analysis.linear.figure import stability_figure
from lbmlearn.lbm.linear.stability import RESOLUTION, TOP_SPEED, stable_speed
from lbmlearn.lbm.linear.streams import at_rest, in_streams
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import VISCOSITY_LIMIT, limits_at, measure_limits, viscosity_error

_HEADLINE = ("viscosity", "viscosity_error", "stable_speed", "valid_speed")


def certify(operator: Operator) -> BenchmarkResult:
    """Measure where the operator holds, write that into `operator.card`, and judge it.

    It fails if, at any tau of its card, it has the wrong viscosity at rest, or is unstable at a
    speed that it was trained for and at which its teacher is stable.
    """
    operator.card = operator.card.model_copy(update={"limits": measure_limits(operator)})
    limits, rest = limits_at(operator), asdict(at_rest(operator))
    moving = in_streams(operator, operator.card.u_max)
    changes = (moving / moving.new_tensor(list(rest.values())) - 1).abs().amax(0).tolist()
    error = max(viscosity_error(operator, row.tau) for row in operator.card.limits)
    metrics = {
        **rest,
        **{f"{name}_change": change for name, change in zip(rest, changes, strict=True)},
        "viscosity_error": error,
        "stable_speed": limits.stable_speed,
        "valid_speed": limits.speed,
    }
    faults = []
    if error > VISCOSITY_LIMIT:
        faults.append(f"has a viscosity at rest {100 * error:.3g}% off {_teacher(operator)}'s")
    faults += _instability(operator)  # last, since it ends in a clause of its own
    remark = " and ".join(faults) or f"holds up to a speed of {limits.speed:.2g}"
    figures = {"stability": lambda: stability_figure(operator)}
    return BenchmarkResult(
        "linear", metrics, _HEADLINE, figures, not faults, remark, sufficient=False
    )


def _instability(operator: Operator) -> list[str]:
    """The first tau at which the operator gives way too soon, in words."""
    trained = min(operator.card.u_max, TOP_SPEED)
    for row in operator.card.limits:
        # A stable speed is rounded down, and two that are nearly equal may round apart.
        reached = row.stable_speed + RESOLUTION
        if reached < trained and reached < stable_speed(operator.teacher(), row.tau) - RESOLUTION:
            where = f"in a stream above {row.stable_speed:g}" if row.stable_speed else "near rest"
            return [
                f"is unstable {where} at tau={row.tau:g}, inside its training range, "
                f"where {_teacher(operator)} is not"
            ]
    return []


def _teacher(operator: Operator) -> str:
    return operator.teacher().name.upper()
