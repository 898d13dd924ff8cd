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
    if routine.operator.reach > _REACHES[solver] or not routine.operator.reads_blocks:
        log.warning(
            f"the operator reads its neighbours, so {solver} gets no class: "
            f"call {prefix}_collide_block of {c.FILE_NAME} from your own code"
        )
        return {}
    name = f"operator_{solver}.h"
    return {name: c.render_header(name, routine, prefix)}
