"""Turbulence that decays from a random field."""

import math

import numpy as np
import torch
from pydantic import FiniteFloat, NonNegativeInt
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows.base import FLOWS
from lbmlearn.lbm.flows.periodic import PeriodicFlow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales
from lbmlearn.registry import Positive

_MODES = 64  # the start holds wavenumbers up to half of this
_PROBE = {2: 256, 3: 64}  # the grid on which the largest speed is sought


@FLOWS.register("decaying_turbulence")
class DecayingTurbulence(PeriodicFlow):
    """A random field with the spectrum `k^4 exp(-2 (k / peak)^2)` and the top speed `speed`. `seed`
    draws its phases.

    With a `slope` it is rough instead: `k^4` that turns into `k^-slope` at `peak`. `stream` is a
    uniform velocity on top of it, over `speed`.
    """

    dimensions = (2, 3)

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        seed: NonNegativeInt = 0,
        peak: Positive = 4.0,
        slope: Positive | None = None,
        stream: tuple[FiniteFloat, ...] | None = None,
    ) -> None:
        super().__init__(lattice, scales, steps)
        if stream is not None and len(stream) != lattice.d:
            raise InputError(f"flow.stream needs {lattice.d} components on {lattice.name}")
        self.seed, self.peak, self.slope = seed, peak, slope
        self.stream = stream or (0.0,) * lattice.d

    def default_steps(self) -> int:
        return (40 if self.lattice.d == 2 else 12) * self.interval

    def pattern(self, size: int) -> Tensor:
        u = random_field(self.lattice.d, size, self.seed, self.peak, self.slope)
        return u + u.new_tensor(self.stream)


def random_field(d: int, size: int, seed: int, peak: float, slope: float | None = None) -> Tensor:
    """A velocity free of divergence with a top speed of 1, which is the same on every grid."""
    k, modes = spectral.wavenumbers(_MODES, d), _modes(d, seed, peak, slope).flatten(0, -2)
    top = spectral.from_some_modes(modes, k, _PROBE[d]).norm(dim=-1).max()
    return spectral.from_some_modes(modes, k, size) / top


def _modes(d: int, seed: int, peak: float, slope: float | None) -> Tensor:
    """The curl of a potential with random phases: one component in 2D, and three in 3D."""
    k = spectral.wavenumbers(_MODES, d)
    length = k.norm(dim=-1, keepdim=True)
    shape, axes = (*k.shape[:-1], math.comb(d, 2)), tuple(range(d))
    phase = torch.from_numpy(np.random.default_rng(seed).random(shape))
    phase = phase - phase.flip(axes).roll((1,) * d, axes)  # odd in k, so the field is real
    # A shell holds about k^(d - 1) modes, and the velocity of each is k times its potential.
    size = length ** ((3 - d) / 2) * _fall(length / peak, slope) * (2 * length < _MODES)
    potential = size * (2j * math.pi * phase).exp()
    if d == 2:
        return 1j * potential * k.flip(-1) * k.new_tensor([1, -1])
    return 1j * torch.linalg.cross(k.to(potential), potential)


def _fall(x: Tensor, slope: float | None) -> Tensor:
    """The root of the spectrum over `k^4`, at `x = k / peak`."""
    if slope is None:
        return (-(x**2)).exp()
    return (1 + 4 / slope * x**2) ** (-1 - slope / 4)
