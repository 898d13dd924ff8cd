"""No-slip boxes that need no reference: in each, an operator's energy must not rise."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from lbmlearn.data.trajectories import states
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows.building import build_field
from lbmlearn.lbm.lattice import spread_taus

_SIZE = {2: 48, 3: 24}
_LOOKS = 8  # at the energy in one horizon, which is the length of a training run
_NOISE = 1e-3  # of each population
_FAINT = 1e-6  # of that noise, so that a fluid at rest answers it linearly
_RESTING = 8  # horizons


class PerturbedBox:
    """Random vortices under noise from cell to cell. Those with an odd `seed` hold a block.

    It runs the weights that `collision` has at each call.
    """

    def __init__(
        self, collision: Collision, tau: float, seed: int, horizons: int, engine: Engine
    ) -> None:
        lattice, self.tau = collision.lattice, tau
        spec = {"name": "box", "size": _SIZE[lattice.d], "block": seed % 2 == 1}
        self.flow = flow = build_field(spec, lattice, tau, seed)
        draws = np.random.default_rng(seed).uniform(-_NOISE, _NOISE, (*flow.shape, lattice.q))
        noise = torch.from_numpy(draws) * flow.fluid[..., None]
        device = next(collision.buffers(), noise).device
        self.start = (flow.initial() * (1 + noise)).to(device)
        self._rest = (lattice.w.cpu() * (1 + _FAINT * noise)).to(device)
        self._stepper = make_stepper(flow, collision.at_tau(tau), engine, live=True)
        self.times = [2 * (n * flow.steps // (2 * _LOOKS)) for n in range(horizons * _LOOKS + 1)]

    def rises(self) -> Tensor:
        """The share by which each look's energy exceeds the lowest before it. A blow-up is 1."""
        return energy_rises(self._energies(self.start, self.times)).clamp_max(1)

    def gain_at_rest(self) -> float:
        """The factor by which the energy of faint noise alone grows in the second half of a long
        run. Vortices would hide an instability for thousands of steps."""
        half = _RESTING // 2 * self.times[_LOOKS]
        _, middle, end = self._energies(self._rest, [0, half, 2 * half]).tolist()
        return end / middle if middle < math.inf else math.inf

    def _energies(self, start: Tensor, times: Sequence[int]) -> Tensor:
        """Infinite past a blow-up."""
        energy = torch.full((len(times),), torch.inf, dtype=torch.float64)
        for n, state in enumerate(states(self._stepper, start, times)):
            energy[n] = spectral.energy(state.moments()[1])
        return energy


def energy_rises(energy: Tensor) -> Tensor:
    """The share by which each energy exceeds the lowest so far. NaN counts as infinite."""
    energy = energy.nan_to_num(torch.inf, torch.inf)
    return energy / energy.cummin(0).values - 1


def perturbed_boxes(
    collision: Collision, taus: tuple[float, float], seeds: range, horizons: int, engine: Engine
) -> list[PerturbedBox]:
    """A box for each seed, spread evenly over the log of the viscosity between two `taus`."""
    pairs = zip(spread_taus(*taus, len(seeds)), seeds, strict=True)
    return [PerturbedBox(collision, tau, seed, horizons, engine) for tau, seed in pairs]
