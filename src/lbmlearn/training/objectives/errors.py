"""The terms that compare a coarse run with its fine run."""

import math

import torch
from torch import Tensor

from lbmlearn.data.windows import WindowRun
from lbmlearn.errors import InputError
from lbmlearn.lbm import spectral
from lbmlearn.registry import NonNegative
from lbmlearn.training.objectives.base import TERMS, WindowTerm

_FAINTEST = 1e-8  # of the energy: a shell with less is round-off, or has not yet been reached


@TERMS.register("velocity")
class Velocity(WindowTerm):
    """`|u - u_fine| / |u_fine|`."""

    def residuals(self, run: WindowRun) -> Tensor:
        return _relative(run.u - run.target, run.target)


@TERMS.register("solenoidal")
class Solenoidal(WindowTerm):
    """The relative error of the velocity's part without divergence, in a periodic box. An
    incompressible reference says nothing of the rest, which is mostly sound."""

    def residuals(self, run: WindowRun) -> Tensor:
        _require_periodic(self, run)
        return _relative(spectral.solenoidal(run.u - run.target), run.target)


@TERMS.register("vorticity")
class Vorticity(WindowTerm):
    """`|curl (u - u_fine)| / |curl u_fine|`, which weighs the small scales more."""

    def residuals(self, run: WindowRun) -> Tensor:
        ours, theirs = (run.flow.domain.curl(u) for u in (run.u, run.target))
        return _relative(ours - theirs, theirs)


@TERMS.register("pressure")
class Pressure(WindowTerm):
    """`|p - p_fine| / |p_fine|`, each less its mean. In a channel, the force on a body shows in the
    fall of the pressure long before it shows in the velocity."""

    def residuals(self, run: WindowRun) -> Tensor:
        both = (x[:, run.flow.fluid, 0] for x in (run.fields[:, -1], run.target_fields))
        ours, theirs = (rho - rho.mean(1, keepdim=True) for rho in both)
        return _relative(ours - theirs, theirs)


@TERMS.register("energy")
class Energy(WindowTerm):
    """`E / E_fine - 1`."""

    def residuals(self, run: WindowRun) -> Tensor:
        return spectral.energy(run.u) / spectral.energy(run.target) - 1


@TERMS.register("spectrum")
class Spectrum(WindowTerm):
    """The root mean square of `log(E(k) / E_fine(k))` over the shells `k`, in a periodic box."""

    def residuals(self, run: WindowRun) -> Tensor:
        _require_periodic(self, run)
        ours, theirs = (torch.stack([*map(spectral.spectrum, u)]) for u in (run.u, run.target))
        floor = _FAINTEST * theirs.sum(1, keepdim=True)
        logarithms = ((ours + floor) / (theirs + floor))[:, 1:].log()
        return logarithms / math.sqrt(logarithms.shape[1])


@TERMS.register("period_two")
class PeriodTwo(WindowTerm):
    """The norm of the part of the velocity that changes its sign at every step, over `|u_fine|`,
    beyond a `tolerance`. Snapshots all fall on even steps, so no other term sees it."""

    steps_back = 2

    def __init__(self, *, weight: NonNegative = 1.0, tolerance: NonNegative = 0.0) -> None:
        super().__init__(weight=weight)
        self.tolerance = tolerance

    def residuals(self, run: WindowRun) -> Tensor:
        before, middle, after = run.history[:, -3:].unbind(1)
        sizes = _relative((before - 2 * middle + after) / 4, run.target).norm(dim=1)
        return (sizes - self.tolerance).relu()


def _require_periodic(term: WindowTerm, run: WindowRun) -> None:
    if not run.flow.is_periodic_cube:
        raise InputError(f"the term `{term.name}` needs a periodic box, and not {run.flow.name}")


def _relative(fields: Tensor, scales: Tensor) -> Tensor:
    """Each field over the norm of its scale."""
    return fields.flatten(1) / scales.flatten(1).norm(dim=1, keepdim=True)
