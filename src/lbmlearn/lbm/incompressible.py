"""A pseudo-spectral solver of the incompressible equations in a periodic square or cube.

It owes nothing to the lattice but its units, so it makes references, and is a rival.
"""

import functools
import math
from collections.abc import Callable
from itertools import combinations_with_replacement

import scipy.fft
import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm import spectral
from lbmlearn.lbm.field import Field, Precision, Slabs, TensorField, density_and_velocity
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.forcing import Feedback
from lbmlearn.lbm.lattice import CS2, Lattice, viscosity
from lbmlearn.lbm.scheme import Scheme
from lbmlearn.lbm.stepper import Progress, Stepper
from lbmlearn.registry import Positive, Registry, Tau

_COURANT = 0.95  # cells that the fastest fluid passes in a stride, summed over the axes
_STRIDES = 16  # after so many, the fastest fluid is sought again
_STRIDES_PER_PERIOD = 40
_STEEPEST, _STRONGEST = 36, 36.0  # Hou and Li's filter


SOLVERS: Registry[Scheme] = Registry("solver", __package__)
"""The schemes that are no collision."""


@SOLVERS.register("spectral")
class Spectral(Scheme):
    """Fourier modes in space, and the classical Runge-Kutta method with an integrating factor.

    A filter takes the place of dealiasing. While the fastest fluid passes a cell, it multiplies the
    mode `k` by `exp(-36 strength (k / k_max)^(36 steepness))`. By default it is Hou and Li's.
    """

    def __init__(
        self, lattice: Lattice, tau: Tau, *, strength: Positive = 1.0, steepness: Positive = 1.0
    ) -> None:
        super().__init__(lattice, tau)
        self.strength, self.steepness = strength, steepness


class SpectralStepper(Stepper):
    """Advances the velocity's Fourier modes, in `dtype`. Time counts in the lattice's steps,
    several of which make one stride. As a `Field` it has the pressure and the stress of that
    velocity."""

    engine = "spectral"

    def __init__(self, flow: Flow, scheme: Spectral, dtype: Precision = "float32") -> None:
        super().__init__(flow, None, "float64")
        require_periodic_cube(flow)
        d, size, self._real = flow.lattice.d, flow.shape[0], getattr(torch, dtype)
        waves = spectral.wavenumbers(size, d)[..., : size // 2 + 1, :].movedim(-1, 0)
        k, below_nyquist = 2 * math.pi / size * waves, (2 * waves.abs() < size).all(0)
        squares, identity = k.square().sum(0), torch.eye(d).view(d, d, *[1] * d)
        across = below_nyquist * (identity - k * k[:, None] / squares.clamp_min(1e-300))
        self._across = across.to(self._real.to_complex())
        """Takes the part of a mode that is free of divergence."""

        # The pressure absorbs the flux's last diagonal element, which saves a transform.
        self._pairs = list(combinations_with_replacement(range(d), 2))[:-1]
        by_flux = [across[a] * k[b] + (a != b) * across[b] * k[a] for a, b in self._pairs]
        self._advection = (-1j * torch.stack(by_flux)).to(self._across)

        drag, self._feedback = _split_off_drag(flow)
        self._damping = (viscosity(scheme.tau) * squares + drag).to(self._real)
        steep = (squares.sqrt() / math.pi).pow(_STEEPEST * scheme.steepness)
        self._filter = (_STRONGEST * scheme.strength * steep).clamp_max(1e6).to(self._real)
        self._force = None
        if flow.force is not None:
            self._force = self._solenoidal(flow.force.expand(*flow.shape, d).movedim(-1, 0))
        self._state: tuple[Tensor, int | None] = torch.empty(0), None

    @property
    def time(self) -> int | None:
        return self._state[1]

    def load(self, field: Field, time: int = 0) -> None:
        self.load_velocity(self.flow.moments(field, time)[1], time)

    def load_velocity(self, u: Tensor, time: int = 0) -> None:
        """Take the part of the velocity `u`, `(*shape, d)`, that is free of divergence."""
        self._state = self._solenoidal(u.cpu().movedim(-1, 0)), time

    def velocity(self) -> Tensor:
        """The fluid's velocity, `(*shape, d)`."""
        return self._in_space(self._state[0]).movedim(0, -1).double()

    @torch.no_grad()
    def run(self, steps: int, progress: Progress = int) -> int:
        modes, first = self._state
        assert first is not None
        time, fastest = first, self._fastest(modes)
        while time < first + steps:
            longest = min(_COURANT / fastest, (self.flow.period or math.inf) / _STRIDES_PER_PERIOD)
            span = min(first + steps - time, math.ceil(_STRIDES * longest))
            count = math.ceil(span / longest)
            stride = span / count
            half = (-stride / 2 * (self._damping + fastest * self._filter)).exp().to(modes)
            for n in range(count):
                modes = self._stride(modes, time + n * stride, stride, half)
            if not (fastest := self._fastest(modes)) < math.sqrt(self.lattice.d * CS2):
                break
            self._state = modes, (time := time + span)
            progress(span)
        return time - first

    def stored(self) -> Slabs:
        f = self.flow.populations(self.velocity(), time=self.time or 0)
        return TensorField(self.lattice, f).stored()

    def map(self, function: Callable[[Lattice, Tensor], Tensor]) -> Tensor:
        if function is not density_and_velocity:
            return super().map(function)
        rho, forcing = spectral.balanced_density(u := self.velocity()), self.flow.forcing
        if forcing:
            u = u - forcing.on_fluid(rho, u, self.flow.drive(self.time or 0)) / (2 * rho)
        return torch.cat([rho, u], -1)

    def _stride(self, modes: Tensor, time: float, stride: float, half: Tensor) -> Tensor:
        """`half` is what the linear terms leave of each mode in half a stride."""
        middle, damped = time + stride / 2, half * modes
        a = self._rate(modes, time).mul_(half)
        b = self._rate(damped.add(a, alpha=stride / 2), middle)
        c = self._rate(damped.add(b, alpha=stride / 2), middle)
        d = self._rate(damped.add(c, alpha=stride).mul_(half), time + stride)
        damped.add_(a, alpha=stride / 6).add_(b.add_(c), alpha=stride / 3)
        return damped.mul_(half).add_(d, alpha=stride / 6)

    def _rate(self, modes: Tensor, time: float) -> Tensor:
        """The change in a step by advection, the pressure and the force."""
        u = self._in_space(modes)
        fluxes, last = u.new_empty(len(self._pairs), *self.shape), u[-1].square()
        for flux, (a, b) in zip(fluxes, self._pairs, strict=True):
            torch.mul(u[a], u[b], out=flux)
            if a == b:
                flux.sub_(last)
        rate = _combined(self._advection, self._transform("rfftn", fluxes))
        if self._force is not None:
            rate.add_(self._force, alpha=self.flow.drive(time))
        if self._feedback:
            rate += self._solenoidal(self._feedback(u.movedim(0, -1).double()).movedim(-1, 0))
        return rate

    def _solenoidal(self, field: Tensor) -> Tensor:
        return _combined(self._across, self._transform("rfftn", field.to(self._real)))

    def _in_space(self, modes: Tensor) -> Tensor:
        return self._transform("irfftn", modes)

    def _transform(self, name: str, values: Tensor) -> Tensor:
        """The Fourier transform `name` of each component. SciPy's is twice as quick on cubes."""
        if self.lattice.d == 2:
            return getattr(torch.fft, name)(values, self.shape)
        transform, threads = getattr(scipy.fft, name), torch.get_num_threads()
        return torch.from_numpy(transform(values.numpy(), self.shape, (1, 2, 3), workers=threads))

    def _fastest(self, modes: Tensor) -> float:
        """The largest sum of the velocity's components in any cell. NaN after a blow-up."""
        return self._in_space(modes).abs_().sum(0).max().clamp_min(self.flow.scales.speed).item()


def require_periodic_cube(flow: Flow) -> None:
    if not flow.is_periodic_cube:
        raise InputError(f"the spectral solver needs a periodic square or cube, not {flow.name}")


def _combined(matrices: Tensor, modes: Tensor) -> Tensor:
    """The sum over the first axis of their products, without a copy of all of them."""
    pairs = zip(matrices[1:], modes[1:], strict=True)
    return functools.reduce(lambda x, pair: x.addcmul_(*pair), pairs, matrices[0] * modes[0])


def _split_off_drag(flow: Flow) -> tuple[float, Feedback | None]:
    """The flow's feedback as the rate of a linear drag, which costs no transform, or else whole."""
    if flow.feedback is None:
        return 0.0, None
    numbers = torch.arange(1, 1 + 3 * flow.lattice.d, dtype=torch.float64).view(3, -1)
    probes = flow.scales.speed * numbers.sin()
    rates = -flow.feedback(probes) / probes
    is_drag = torch.allclose(rates, rates[0, 0], rtol=1e-12, atol=0)
    return (rates[0, 0].item(), None) if is_drag else (0.0, flow.feedback)
