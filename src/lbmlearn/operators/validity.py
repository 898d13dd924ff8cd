"""Where an operator holds."""

from lbmlearn.operators.operator import Operator

_RANGE_MARGIN = 1.05


def range_warnings(operator: Operator, speed: float, departure: float) -> list[str]:
    """Where a flow, with the peak values of `Lattice.extent`, leaves the training range."""
    peaks = {
        "speed": (speed, operator.card.u_max),
        "non-equilibrium part": (departure, operator.card.neq_max),
    }
    return [
        f"the flow's {name} reaches {peak:.3g}, and the operator was trained up to {seen:.3g}"
        for name, (peak, seen) in peaks.items()
        if peak > _RANGE_MARGIN * seen
    ]
