"""The paper's appendix A: an equilibrium, plus noise that carries no mass or momentum."""

import math
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field

from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources.base import SOURCES, Request, Source
from lbmlearn.data.splits import Splits
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import CS2
from lbmlearn.memory import require_memory
from lbmlearn.operators.card import Card
from lbmlearn.operators.conservation import conservation_matrices
from lbmlearn.registry import Count, Positive

_BLOCK = 10_000
_LOG_SPEED_SPAN = 1e-6  # log-uniform speeds start at this share of u_max


@SOURCES.register("synthetic")
class Synthetic(Source):
    """Density, speed and sigma are drawn from their ranges, and the direction is isotropic.

    A pair with a population that is not positive is drawn again.
    """

    def __init__(
        self,
        *,
        size: Count = 100_000,
        validation_size: Count = 2_000,
        test_size: Count = 10_000,
        u_max: Annotated[float, Field(gt=0, lt=round(math.sqrt(CS2), 3))] = 0.03,
        rho_min: Positive = 0.95,
        rho_max: Positive = 1.05,
        sigma_min: Positive = 1e-15,
        sigma_max: Positive = 5e-4,
        sampling: Literal["uniform", "log_uniform"] = "uniform",
    ) -> None:
        self.sizes = (size, validation_size, test_size)
        self.logarithmic = sampling == "log_uniform"
        self.ranges = {
            "rho": (rho_min, rho_max),
            "u": (_LOG_SPEED_SPAN * u_max if self.logarithmic else 0.0, u_max),
            "sigma": (sigma_min, sigma_max),
        }
        for name, (low, high) in self.ranges.items():
            if low > high:
                raise InputError(f"data.{name}_min={low:g} is above data.{name}_max={high:g}")

    def load(self, request: Request) -> Splits[Pairs]:
        key, size = max(
            zip(("size", "validation_size", "test_size"), self.sizes, strict=True),
            key=lambda entry: entry[1],
        )
        require_memory(3 * request.teacher.lattice.q * sum(self.sizes), f"data.{key}={size}")
        streams = ((0, request.seed), (1, request.seed), (2, 0))
        train, validation, test = (
            self._sample(request, size, np.random.default_rng(stream))
            for size, stream in zip(self.sizes, streams, strict=True)
        )
        return Splits(train, validation, test, request.teacher.tau)

    def _sample(self, request: Request, size: int, rng: np.random.Generator) -> Pairs:
        pre, post = torch.empty(2, size, request.teacher.lattice.q, dtype=torch.float64)
        tau = torch.empty(size, 1, dtype=torch.float64) if request.tau_range else None
        filled = 0
        while filled < size:
            block = self._draw(request, rng)[: size - filled]
            rows = slice(filled, filled + len(block))
            pre[rows], post[rows] = block.pre, block.post
            if tau is not None and block.tau is not None:
                tau[rows] = block.tau
            filled += len(block)
        return Pairs(pre, post, tau)

    def _draw(self, request: Request, rng: np.random.Generator) -> Pairs:
        lattice = request.teacher.lattice

        def between(low: float, high: float, logarithmic: bool) -> torch.Tensor:
            share = torch.from_numpy(rng.random((_BLOCK, 1)))
            return low * (high / low) ** share if logarithmic else low + (high - low) * share

        def normal(width: int) -> torch.Tensor:
            return torch.from_numpy(rng.standard_normal((_BLOCK, width)))

        rho, speed, sigma = (between(*ends, self.logarithmic) for ends in self.ranges.values())
        u = speed * torch.nn.functional.normalize(normal(lattice.d), dim=-1)
        _, without_moments = conservation_matrices(lattice, "projection")
        pre = lattice.equilibrium(rho, rho * u) + sigma * normal(lattice.q) @ without_moments.T
        tau = None
        if request.tau_range:  # every decade of viscosity gets the same share
            low, high = request.tau_range
            tau = 0.5 + between(low - 0.5, high - 0.5, logarithmic=True)
        pairs = Pairs(pre, request.teacher(pre, tau), tau)
        pairs = pairs[((pairs.pre > 0) & (pairs.post > 0)).all(-1).nonzero()[:, 0]]
        if len(pairs) < _BLOCK / 20:
            raise InputError(
                f"data.u_max={self.ranges['u'][1]:g} and data.sigma_max={self.ranges['sigma'][1]:g}"
                " give a negative population in nearly every pair. Lower them"
            )
        return pairs


def options_like(card: Card) -> dict[str, Any]:
    """Options that give an operator's own test pairs, or else pairs from its training range."""
    if card.data.get("name") == Synthetic.name:
        return card.data | {"size": 1, "validation_size": 1}
    ranges = {"u_max": max(card.u_max, 1e-6), "sigma_max": max(card.neq_max / 4, 1e-12)}
    return {"name": Synthetic.name, "size": 1, "validation_size": 1, **ranges}
