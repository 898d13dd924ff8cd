"""Learning through the solver, from filtered fine runs."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, ClassVar

import torch
from torch import Tensor

from lbmlearn.data.boxes import perturbed_boxes
from lbmlearn.data.trajectories import velocity_error
from lbmlearn.data.windows import Follower, StabilityPenalty, Window, Windows, unroll
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_differentiable
from lbmlearn.lbm.collisions import Collide
from lbmlearn.lbm.linear.stability import growth, headings
from lbmlearn.operators.operator import Operator
from lbmlearn.training.modules.base import CollisionModule
from lbmlearn.training.optimizers.flat import assign
from lbmlearn.training.optimizers.levenberg_marquardt import LeastSquares, finite_differences

_PER_LOG_ERROR = 100.0  # turns a velocity error near 0.01 into the logarithm that `loss` takes
_WAVES = {2: 48, 3: 16}  # the grid whose waves are tried, by dimension

_Part = tuple[float, Callable[[], Tensor]]
"""A tau, and what gives some residuals of the operator's present weights at that tau."""


class TrajectoryModule(CollisionModule):
    """A LightningModule that trains a closure through the solver.

    The operator runs each window of a `TrajectoryDataModule` on the coarse grid, and should end
    where the filtered fine run does. Adam minimises the first of these, and Levenberg-Marquardt
    the second, over all the snapshots of a window:

        log(|u - u_fine| / |u_fine|)        mean of |u - u_fine|^2 / |u_fine|^2

    It logs `train/loss`, `validation/velocity_error` and `test/velocity_error`. The arguments are
    those of `PairModule`, without `penalty`. `adam` has the defaults of `experiment=closure`.
    """

    samples = Windows
    validation_metric = f"validation/{Windows.metric}"
    adam_defaults: ClassVar = {"lr": 5e-2, "schedule": "cosine", "betas": (0.8, 0.99), "clip": 1.0}

    def __init__(
        self, operator: Operator | dict[str, Any], lr: float | None = None, **options: Any
    ) -> None:
        super().__init__(operator, lr, **options)
        if self.operator.card.architecture.conservation == "soft":
            raise InputError(
                "conservation=soft is a penalty on pairs, and has no effect on trajectories. "
                "Choose projection, algebraic or none"
            )

    def loss(self, batch: Windows) -> Tensor:
        errors = torch.stack([window.weight * self._loss(window) for window in batch.items])
        if (penalty := batch.stability) is None:
            return errors.mean()
        growths = torch.cat([residuals() for _, residuals in self._growths(penalty)])
        return errors.mean() + _PER_LOG_ERROR * growths.sum()

    @property
    def has_long_steps(self) -> bool:
        return True

    def choose_path(self) -> str:
        path = super().choose_path()
        if self._levenberg_marquardt:
            return path
        is_compiled = self._differentiable(self.operator) is not self.operator
        return f"{path}, with the {'compiled' if is_compiled else 'torch'} engine"

    def least_squares(self, batch: Windows) -> LeastSquares:
        """The errors along each window, and the penalties. No gradient passes the solver."""
        windows = [window for window in batch.items if window.first_epoch <= self.current_epoch]
        followers = [Follower(window, self.operator) for window in windows]
        sizes = map(self.operator.network.usual_size, self.weights().values())
        ridge = batch.ridge / torch.cat([size.flatten() for size in sizes])
        parts: list[_Part] = [(follower.tau, follower.residuals) for follower in followers]
        if penalty := batch.stability:
            parts += self._growths(penalty)
        if walls := batch.walls:
            boxes = perturbed_boxes(self.operator, walls.taus, walls.seeds, 1, self.engine)
            parts += [(box.tau, box.rises) for box in boxes]

        def residuals(flat: Tensor) -> Tensor:
            errors = [self._residuals(part, flat) for part in parts]
            return torch.cat([*errors, ridge * flat])

        def jacobian(flat: Tensor) -> Tensor:
            return torch.cat([*(self._jacobian(part, flat) for part in parts), ridge.diag()])

        return LeastSquares(
            list(self.weights().values()), residuals, len(batch), jacobian, scaled=True
        )

    def _residuals(self, part: _Part, flat: Tensor) -> Tensor:
        assign(self.weights().values(), flat)
        return part[1]().to(flat)

    def _jacobian(self, part: _Part, flat: Tensor) -> Tensor:
        """By finite differences. Where weights are interpolated in tau, a run sees only their
        blend, so one nudge of all that blend together serves for each of them."""
        shares = self.operator.network.shares(part[0]).to(flat)
        sizes = [weight.numel() // len(shares) for weight in self.weights().values()]
        blends = torch.arange(sum(sizes), device=flat.device).split(sizes)
        blend = torch.cat([numbers.repeat(len(shares)) for numbers in blends])
        share = torch.cat([shares.repeat_interleave(size) for size in sizes])
        columns = finite_differences(
            lambda change: self._residuals(part, flat + change[blend]), flat.new_zeros(sum(sizes))
        )
        return columns[:, blend] * share

    def on_fit_end(self) -> None:
        """Widen the card's range to the states that the trained operator itself makes."""
        if self.data:
            train, operator = Windows.from_batch(self.data.splits.train), self.operator
            u_max, neq_max = train.extent(operator.lattice, operator)
            operator.card = operator.card.model_copy(update={"u_max": u_max, "neq_max": neq_max})
        super().on_fit_end()

    def _loss(self, window: Window) -> Tensor:
        """The logarithm of the last velocity error, so that easy and hard flows weigh alike."""
        reference, like = window.reference, next(self.parameters())
        collide = self._differentiable(self.operator.at_tau(reference.flow.scales.tau))
        f = unroll(reference.flow, collide, reference.state(window.first).to(like), window.steps)
        target = reference.trajectory.u[window.last].to(like)
        return velocity_error(reference.flow.lattice.velocity(f), target).log()

    def _growths(self, penalty: StabilityPenalty) -> list[_Part]:
        """At each tau and speed, the penalty for each heading: zero unless a wave grows."""

        def residuals(tau: float, speed: float) -> Tensor:
            streams, grid = speed * headings(self.operator), _WAVES[self.operator.lattice.d]
            return weight * growth(self.operator, streams, tau, grid).to(self.device)

        weight = penalty.weight_in(self.current_epoch)
        cases = product(penalty.taus, penalty.speeds)
        return [(tau, partial(residuals, tau, speed)) for tau, speed in cases]

    def _differentiable(self, collide: Collide) -> Collide:
        device = next(self.parameters()).device
        return make_differentiable(collide, self.operator.lattice.q, device, self.engine)
