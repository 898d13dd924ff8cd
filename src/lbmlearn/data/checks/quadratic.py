"""Is the collision of some pairs a polynomial of second degree? The gated network is one."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.data.checks import ROUND_OFF
from lbmlearn.data.pairs import Pairs
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.moments.hermite import hermite_basis

_PAIRS = 2000
_CLEARLY = 30  # times the noise, before a misfit is believed
_NEGLIGIBLE = 1e-6  # of the change: what is left of a force is no part of the collision


@dataclass(frozen=True)
class QuadraticFit:
    """Root mean squares of a population, over the density."""

    misfit: float
    """The misfit of the best polynomial of second degree in `f / rho`, or in `f`."""
    noise: float
    """The data's noise, as the changes of mass and momentum show it."""
    change: float
    """The size of the change that the collision makes."""

    @staticmethod
    def of(lattice: Lattice, pairs: Pairs) -> "QuadraticFit":
        pairs = pairs[:_PAIRS]
        rho = pairs.pre.sum(-1, keepdim=True)
        change = (pairs.post - pairs.pre) / rho
        imbalance = change @ lattice.conserved.T / lattice.conserved.norm(dim=-1)
        moments = pairs.pre @ hermite_basis(lattice).analysis
        misfits = _misfit(moments / rho, change), _misfit(moments, change * rho / rho.mean())
        noise, size = (x.square().mean().sqrt().item() for x in (imbalance, change))
        return QuadraticFit(min(misfits), noise, size)

    @property
    def holds(self) -> bool:
        return self.misfit < _CLEARLY * self.noise + _NEGLIGIBLE * self.change + ROUND_OFF

    def __str__(self) -> str:
        return (
            f"The collision is not quadratic: the best such law misses the pairs by "
            f"{self.misfit:.1e}, and their noise is {self.noise:.1e}"
        )


def _misfit(x: Tensor, y: Tensor) -> float:
    x = torch.cat([torch.ones_like(x[:, :1]), x - x.mean(0)], -1)
    first, second = torch.triu_indices(x.shape[1], x.shape[1])
    terms = torch.nn.functional.normalize(x[:, first] * x[:, second], dim=0, eps=1e-300)
    fitted = terms @ torch.linalg.lstsq(terms, y, driver="gelsd").solution
    return (y - fitted).square().mean().sqrt().item()
