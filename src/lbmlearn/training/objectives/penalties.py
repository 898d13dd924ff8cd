"""The terms that need no fine run: two on stability, one on the viscosity, and the ridge."""

from functools import partial
from itertools import product

import torch
from pydantic import NonNegativeInt
from torch import Tensor

from lbmlearn.data.boxes import PerturbedBox, energy_rises, perturbed_boxes
from lbmlearn.data.sources.fine_runs import FIRST_SEEDS
from lbmlearn.kernels.engine import Engine
from lbmlearn.kernels.unroll import Start, Unroller
from lbmlearn.lbm import spectral
from lbmlearn.lbm.lattice import spread_taus, viscosity
from lbmlearn.lbm.linear.jacobian import linearise
from lbmlearn.lbm.linear.stability import growth, growth_by_wave, headings
from lbmlearn.lbm.linear.transport import viscosity_at_rest
from lbmlearn.operators.operator import Operator
from lbmlearn.registry import Count, NonNegative, Positive
from lbmlearn.training.objectives.base import TERMS, OperatorTerm, Part

_WAVES = {2: 48, 3: 16}  # the grid whose waves are tried, by dimension
_STRICTER = 10


@TERMS.register("growth")
class Growth(OperatorTerm):
    """The growth in a step of small waves in a uniform stream, which a fine grid keeps uniform.

    It is taken at so many `speeds` up to `speed`, and at so many `taus` over the operator's range.
    A squared penalty leaves some growth, so from the epoch `strict_from` on it weighs tenfold.

    A stream's residual is the growth of its worst wave, or with `each_wave` it has one for each.
    Levenberg-Marquardt then sees every wave that grows, and does not trade one for another.
    """

    def __init__(
        self,
        *,
        weight: NonNegative = 3.0,
        speed: Positive = 0.115,
        speeds: Count = 1,
        taus: Count = 1,
        strict_from: NonNegativeInt | None = None,
        each_wave: bool = False,
    ) -> None:
        super().__init__(weight=weight)
        self.speeds = [n / speeds * speed for n in range(1, speeds + 1)]
        self.taus, self.strict_from = taus, strict_from
        self._growth = growth_by_wave if each_wave else growth

    def weight_in(self, epoch: int) -> float:
        is_strict = self.strict_from is not None and epoch >= self.strict_from
        return self.weight * (_STRICTER if is_strict else 1)

    def parts(self, operator: Operator, engine: Engine) -> list[Part]:
        def growths(tau: float, speed: float) -> Tensor:
            streams = speed * headings(operator)
            return self._growth(operator, streams, tau, _WAVES[operator.lattice.d])

        cases = product(spread_taus(*operator.taus, self.taus), self.speeds)
        return [Part(partial(growths, tau, speed), tau) for tau, speed in cases]


@TERMS.register("energy_rise")
class EnergyRise(OperatorTerm):
    """Any rise of the energy in so many no-slip `boxes` of noisy vortices, over the operator's
    range of tau. `seed` draws them, and is by default the operator's."""

    def __init__(
        self, *, weight: NonNegative = 1.0, boxes: Count = 4, seed: NonNegativeInt | None = None
    ) -> None:
        super().__init__(weight=weight)
        self.boxes, self.seed = boxes, seed

    def parts(self, operator: Operator, engine: Engine) -> list[Part]:
        def rises(box: PerturbedBox) -> Tensor:
            """A box that never gains energy, or that blows up, has no gradient to run it for."""
            if not 0 < (found := box.rises()).max() < 1 or not torch.is_grad_enabled():
                return found
            unroller = Unroller(box.flow, operator)
            u = unroller.fields([Start(box.flow, box.start)], box.times[1:])[0, ..., 1:]
            first = operator.lattice.velocity(box.start)
            return energy_rises(spectral.energy(torch.cat([first[None], u])))

        seed = operator.card.seed if self.seed is None else self.seed
        first = FIRST_SEEDS["penalty"] + seed * self.boxes
        boxes = perturbed_boxes(
            operator, operator.taus, range(first, first + self.boxes), 1, engine
        )
        return [Part(partial(rises, box), box.tau) for box in boxes]


@TERMS.register("viscosity")
class Viscosity(OperatorTerm):
    """The relative error of the viscosity at rest, along and between the axes, at the two ends of
    the operator's range of tau. Turbulent windows say little about it, and any network can change
    it."""

    def parts(self, operator: Operator, engine: Engine) -> list[Part]:
        def errors(tau: float) -> Tensor:
            directions = headings(operator)
            (rest,) = linearise(operator, 0 * directions[:1], tau)
            found = torch.stack([viscosity_at_rest(rest, x) for x in directions])
            return found / viscosity(tau) - 1

        return [Part(partial(errors, tau), tau) for tau in dict.fromkeys(operator.taus)]


@TERMS.register("ridge")
class Ridge(OperatorTerm):
    """Each weight over its usual size, which the network knows: the L2 penalty."""

    def residuals(self, operator: Operator) -> Tensor:
        weights = (weight for weight in operator.parameters() if weight.requires_grad)
        return torch.cat([(x / operator.network.weight_scales(x)).flatten() for x in weights])
