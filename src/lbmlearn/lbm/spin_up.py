"""A short way through the spin-up of a stationary flow."""

import math

from torch import Tensor

from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.incompressible import Spectral, SpectralStepper

_EARLY = 0.92  # the share of a spin-up that a coarser grid takes
_COARSER, _COARSEST = 3 / 8, {2: 96, 3: 32}  # that grid over the flow's, and its least size


def spun_up(flow: Flow, until: int) -> tuple[Tensor, int]:
    """Populations of `flow` and their step, from which to run on to the step `until`.

    A stationary flow forgets how it began, so all but the end of its spin-up takes a coarser grid.
    That runs in float64, in which every machine comes to nearly the same field.
    """
    if not (flow.is_stationary and flow.is_periodic_cube and until):
        return flow.initial(), 0
    size = 2 * math.ceil(_COARSER * flow.scales.size / 2)
    size = max(size, min(flow.scales.size, _COARSEST[flow.lattice.d]))
    coarse = flow.refined(factor := size / flow.scales.size)
    time = round(_EARLY * min(until, flow.spin_up))
    stepper = SpectralStepper(coarse, Spectral(flow.lattice, coarse.scales.tau), "float64")
    stepper.load(coarse.initial_field())
    stepper.run(round(factor * time))
    u = flow.domain.restrict(stepper.velocity())
    return flow.populations(u, time=time), time
