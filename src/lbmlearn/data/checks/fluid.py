"""The equilibrium that a solver relaxes to, and the uniform force that its collision adds."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import torch
from torch import Tensor

from lbmlearn.data.checks import FLOAT32, ROUND_OFF, dot
from lbmlearn.data.pairs import Pairs
from lbmlearn.lbm.lattice import CS2, Lattice
from lbmlearn.lbm.moments.projectors import projectors

_CLEARLY = 5  # times better than the usual model, before another one is believed
_LONGEST_TAU = 1e6
_FEWEST_FOR_A_SLOPE = 10


@dataclass(frozen=True)
class EddyViscosity:
    """Smagorinsky's: `constant^2 |S|` on top of the viscosity of `tau`."""

    tau: float
    constant: float


@dataclass(frozen=True)
class Fluid:
    """Fitted by medians, so that a minority of other rows does not move it."""

    lattice: Lattice
    force: Tensor
    """The momentum that a collision adds, `(d,)`."""
    per_mass: bool = False
    """Whether `force` is an acceleration, as gravity is."""
    incompressible: bool = False
    """Whether the equilibrium is He and Luo's, with `j j` in place of `j j / rho`."""

    @staticmethod
    def of(lattice: Lattice, pairs: Pairs) -> Fluid:
        fluid = Fluid(lattice, torch.zeros_like(lattice.c[0]))
        return fluid._fit_equilibrium(pairs)._fit_force(pairs)

    def without_force(self) -> Fluid:
        return replace(self, force=torch.zeros_like(self.force))

    def equilibrium(self, rho: Tensor, momentum: Tensor) -> Tensor:
        inertia = torch.ones_like(rho) if self.incompressible else rho
        return self.lattice.equilibrium(inertia, momentum) + (rho - inertia) * self.lattice.w

    def f_neq(self, f: Tensor) -> Tensor:
        """`f - f_eq` over the density, in the norm of the weights, `(n, q)`."""
        rho, momentum = self.lattice.moments(f)
        return (f - self.equilibrium(rho, momentum)) / (rho * self.lattice.w.sqrt())

    def stress(self, f: Tensor) -> Tensor:
        """The shear components of `f_neq`: two in 2D, and five in 3D."""
        return self.f_neq(f) @ shear_basis(self.lattice)

    def imbalance(self, pairs: Pairs) -> Tensor:
        """The mass and momentum that appear beside the force, over the density, `(n, 1 + d)`."""
        rho = pairs.pre.sum(-1, keepdim=True)
        change = (pairs.post - pairs.pre) @ self.lattice.conserved.T
        change[:, 1:] -= self._push(rho)
        return change / rho

    def stray_stress(self, pairs: Pairs) -> Tensor:
        """The size of the stress of post across that of pre, which no relaxation rate explains."""
        before, after = self.stress(pairs.pre), self.stress(pairs.post)
        along = torch.nn.functional.normalize(before, dim=-1, eps=ROUND_OFF)
        return (after - along * dot(along, after)[:, None]).norm(dim=-1)

    def unforced(self, pairs: Pairs) -> Pairs:
        """The pairs less the force's exact difference, which is Guo's term up to its square."""
        if not self.force.any():
            return pairs
        rho, momentum = self.lattice.moments(pairs.pre)
        added = self.equilibrium(rho, momentum + self._push(rho)) - self.equilibrium(rho, momentum)
        return Pairs(pairs.pre, pairs.post - added)

    def survival(self, pairs: Pairs) -> float:
        """The share `1 - 1 / tau` of the shear stress that is left in post; NaN without any."""
        before, after = self.stress(pairs.pre), self.stress(pairs.post)
        if before.abs().max() < ROUND_OFF:
            return math.nan
        return ((before * after).sum() / before.square().sum()).item()

    def estimate_tau(self, pairs: Pairs) -> float | None:
        """Tau at zero stress: without the eddy viscosity, if the pairs show one."""
        eddy = self.eddy_viscosity(pairs)
        rate = 1 / eddy.tau if eddy else 1 - self.survival(pairs)
        tau = float(f"{1 / rate:.7g}") if rate > 1 / _LONGEST_TAU else math.nan
        return tau if tau > 0.5 else None

    def eddy_viscosity(self, pairs: Pairs) -> EddyViscosity | None:
        """Smagorinsky's model as fitted to the pairs. None unless it clearly beats a fixed tau."""
        before, after = self.stress(pairs.pre), self.stress(pairs.post)
        size = before.norm(dim=-1).clamp(min=ROUND_OFF)
        loss = dot(before, before - after) / size  # which is size / tau
        whole = (self.f_neq(pairs.pre) * self.lattice.w.sqrt()) @ self.lattice.hermite2.flatten(1)
        strain = whole.norm(dim=-1) * loss / size / (math.sqrt(2) * CS2)
        terms = torch.stack([loss, loss * strain], -1)[size > size.median()]
        if len(terms) < _FEWEST_FOR_A_SLOPE:
            return None
        target = size[size > size.median(), None]
        fits = [torch.linalg.lstsq(terms[:, :n], target, driver="gelsd").solution for n in (1, 2)]
        constant, linear = ((terms[:, : len(fit)] @ fit - target).norm() for fit in fits)
        tau, slope = fits[1].flatten().tolist()
        if min(tau, slope) <= 0 or 2 * linear + FLOAT32 * target.norm() > constant:
            return None
        return EddyViscosity(tau, math.sqrt(slope * CS2))

    def _push(self, rho: Tensor) -> Tensor:
        return self.force * rho if self.per_mass else self.force

    def _fit_equilibrium(self, pairs: Pairs) -> Fluid:
        """Judged on the quarter of the pairs where the two equilibria differ most."""
        other = replace(self, incompressible=True)
        gap = (self.stress(pairs.pre) - other.stress(pairs.pre)).norm(dim=-1)
        telling = pairs[gap.topk(len(pairs) // 4 + 1).indices]
        ours, theirs = (fluid.stray_stress(telling).median() for fluid in (self, other))
        return other if _CLEARLY * theirs + ROUND_OFF < ours else self

    def _fit_force(self, pairs: Pairs) -> Fluid:
        rho, gain = pairs.pre.sum(-1, keepdim=True), self.imbalance(pairs)[:, 1:]
        steady = replace(self, force=(gain * rho).median(0).values)
        gravity = replace(self, force=gain.median(0).values, per_mass=True)
        left, left_by_gravity = (
            fluid.imbalance(pairs).norm(dim=-1).median() for fluid in (steady, gravity)
        )
        best = gravity if _CLEARLY * left_by_gravity + ROUND_OFF < left else steady
        # Rounding is the same in equal cells, so there it has no scatter, and looks like a force.
        noise = 2 * min(left, left_by_gravity) + rounding(pairs).median() / 10
        return replace(best, force=best.force * (gain.median(0).values.abs() > noise))


@cache
def shear_basis(lattice: Lattice) -> Tensor:
    """Orthonormal columns that span the shear stresses within `f_neq`."""
    root = lattice.w.sqrt()
    values, vectors = torch.linalg.eigh(root[:, None] * projectors(lattice)["shear"] / root)
    return vectors[:, values > 0.5]


def rounding(pairs: Pairs) -> Tensor:
    """The round-off of each pair, by whether float32 holds it."""
    single = (pairs.pre.float() == pairs.pre).all(-1)
    return torch.where(single, FLOAT32, ROUND_OFF).double()
