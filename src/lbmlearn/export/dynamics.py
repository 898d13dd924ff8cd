"""A C++ class around the C header, which Palabos or OpenLB takes in place of its BGK."""

import logging

from lbmlearn.export import c
from lbmlearn.export.routine import Routine

log = logging.getLogger(__name__)

_REACHES = {"palabos": 1, "openlb": 0}
"""The solvers that get a class, and how far the operator of that class may read."""


def write(routine: Routine, prefix: str, solver: str | None) -> dict[str, bytes]:
    """The solver's header by its file name, or nothing if the solver has none."""
    if solver not in _REACHES:
        return {}
    operator = routine.operator
    if operator.reach > _REACHES[solver] or not operator.reads_blocks or operator.has_wall_term:
        log.warning(
            f"the operator reads its {'walls' if operator.has_wall_term else 'neighbours'}, so "
            f"{solver} gets no class: call the functions of {c.FILE_NAME} from your own code"
        )
        return {}
    name = f"operator_{solver}.h"
    return {name: c.render_header(name, routine, prefix)}
