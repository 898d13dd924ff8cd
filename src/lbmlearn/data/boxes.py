"""No-slip boxes that need no reference: in each, an operator's energy must not rise."""

import numpy as np
import torch
from torch import Tensor

from lbmlearn.data.trajectories import states
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows.free import build_free
from lbmlearn.lbm.lattice import spread_taus

_SIZE = {2: 48, 3: 24}
_LOOKS = 8  # in one horizon, which is the length of a training run
_NOISE = 1e-3  # of each population


class PerturbedBox:
    """Random vortices under noise from cell to cell. Those with an odd `seed` hold a block.

    It runs the weights that `collision` has at each call.
    """

    def __init__(
        self, collision: Collision, tau: float, seed: int, horizons: int, engine: Engine
    ) -> None:
        lattice, self.tau, self.seed = collision.lattice, tau, seed
        spec = {"name": "box", "size": _SIZE[lattice.d], "block": seed % 2 == 1}
        flow = build_free(spec, lattice, tau, seed)
        noise = np.random.default_rng(seed).uniform(-_NOISE, _NOISE, (*flow.shape, lattice.q))
        start = flow.initial() * (1 + torch.from_numpy(noise) * flow.fluid[..., None])
        self._start = start.to(next(collision.buffers(), start).device)
        self._stepper = make_stepper(flow, collision.at_tau(tau), engine, live=True)
        self._times = [2 * (n * flow.steps // (2 * _LOOKS)) for n in range(horizons * _LOOKS + 1)]

    def rises(self) -> Tensor:
        """The share by which each look's energy exceeds the lowest before it. A blow-up is 1."""
        energy = torch.full((len(self._times),), torch.inf, dtype=torch.float64)
        for n, state in enumerate(states(self._stepper, self._start, self._times)):
            energy[n] = spectral.energy(state.moments()[1])
        return (energy / energy.cummin(0).values - 1).clamp_max(1)


def perturbed_boxes(
    collision: Collision, taus: tuple[float, float], seeds: range, horizons: int, engine: Engine
) -> list[PerturbedBox]:
    """One for each seed, spread evenly over the logarithm of the viscosity between two `taus`."""
    pairs = zip(spread_taus(*taus, len(seeds)), seeds, strict=True)
    return [PerturbedBox(collision, tau, seed, horizons, engine) for tau, seed in pairs]
