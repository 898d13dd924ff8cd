"""Two-dimensional turbulence that decays from a random field."""

import math

import numpy as np
import torch
from pydantic import NonNegativeInt
from torch import Tensor

from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.lbm.flows.periodic import PeriodicFlow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.scales import Scales

_PEAK = 4.0
_MODES = 64  # past half of this wavenumber, the spectrum is far below round-off
_PROBE = 256  # the grid on which the largest speed is sought


@FLOWS.register("decaying_turbulence")
class DecayingTurbulence(PeriodicFlow):
    """The spectrum is `k^4 exp(-2 (k / 4)^2)`, with phases from `seed` and a top speed `speed`."""

    def __init__(
        self,
        lattice: Lattice,
        scales: Scales,
        steps: int | None = None,
        *,
        seed: NonNegativeInt = 0,
    ) -> None:
        super().__init__(lattice, scales, steps)
        self.seed = seed

    def default_steps(self) -> int:
        return 40 * self.interval

    def pattern(self, size: int) -> Tensor:
        return self._unscaled(size) / self._unscaled(_PROBE).norm(dim=-1).max()

    def _unscaled(self, size: int) -> Tensor:
        k = spectral.wavenumbers(_MODES)
        length = k.norm(dim=-1, keepdim=True)
        phase = torch.from_numpy(np.random.default_rng(self.seed).random(length.shape))
        phase = phase - phase.flip(0, 1).roll((1, 1), (0, 1))  # odd in k, so the field is real
        # A shell holds about k modes, and the velocity of each is k times its stream function.
        stream = length.sqrt() * (-((length / _PEAK) ** 2) + 2j * math.pi * phase).exp()
        modes = torch.zeros(size, size, 2, dtype=torch.complex128)
        modes[k[..., 0].long(), k[..., 1].long()] = 1j * stream * k.flip(-1) * k.new_tensor([1, -1])
        return spectral.from_modes(modes)
