"""Learning through the solver, from filtered fine runs."""

from typing import Any

import torch
from torch import Tensor

from lbmlearn.data.module import TrajectoryDataModule
from lbmlearn.data.trajectories import at_tau, velocity_error
from lbmlearn.data.windows import Follower, StabilityPenalty, Window, Windows, unroll
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_differentiable
from lbmlearn.lbm.collisions import Collide
from lbmlearn.lbm.linear.stability import growth, headings
from lbmlearn.training.modules import MODULES, CollisionModule
from lbmlearn.training.optimizers import LeastSquares, assign

_PER_LOG_ERROR = 100.0  # turns a velocity error near 0.01 into the logarithm that `loss` takes
_WAVES = {2: 48, 3: 16}  # the grid whose waves are tried, by dimension


@MODULES.register(Windows.kind)
class TrajectoryModule(CollisionModule):
    """The operator runs each window on the coarse grid, and should end where the fine run does."""

    data = TrajectoryDataModule
    validation_metric = f"validation/{Windows.metric}"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.operator.card.architecture.conservation == "soft":
            raise InputError(
                "conservation=soft is a penalty on pairs, and has no effect on trajectories. "
                "Choose projection, algebraic or none"
            )

    def loss(self, batch: Windows) -> Tensor:
        errors = torch.stack([window.weight * self._loss(window) for window in batch.items])
        return errors.mean() + _PER_LOG_ERROR * self._growth(batch.stability).sum()

    def loss_engine(self) -> str:
        return "torch" if self._differentiable(self.operator) is self.operator else "compiled"

    def least_squares(self, batch: Windows) -> LeastSquares:
        """The errors along each window. No gradient passes through the solver."""
        followers = [Follower(window, self.operator) for window in batch.items]

        def residuals(flat: Tensor) -> Tensor:
            assign(self.parameters(), flat)
            errors = [follower.residuals().to(flat) for follower in followers]
            return torch.cat([*errors, self._growth(batch.stability)])

        return LeastSquares(residuals, len(batch), scaled=True)

    def complete_card(self, train: Windows) -> None:
        """The operator itself makes the states that it meets."""
        u_max, neq_max = train.extent(self.operator.lattice, self.operator)
        update = {"u_max": u_max, "neq_max": neq_max}
        self.operator.card = self.operator.card.model_copy(update=update)

    def _loss(self, window: Window) -> Tensor:
        """The logarithm of the last velocity error, so that easy and hard flows weigh alike."""
        reference, like = window.reference, next(self.parameters())
        collide = self._differentiable(at_tau(self.operator, reference.flow))
        f = unroll(reference.flow, collide, reference.state(window.first).to(like), window.steps)
        target = reference.trajectory.u[window.last].to(like)
        return velocity_error(reference.flow.lattice.velocity(f), target).log()

    def _growth(self, streams: StabilityPenalty | None) -> Tensor:
        """The penalty for each heading: zero unless a wave grows."""
        if streams is None:
            return torch.zeros(0, device=self.device)
        velocities, grid = streams.speed * headings(self.operator), _WAVES[self.operator.lattice.d]
        return streams.weight * growth(self.operator, velocities, streams.tau, grid).to(self.device)

    def _differentiable(self, collide: Collide) -> Collide:
        device = next(self.parameters()).device
        return make_differentiable(collide, self.operator.lattice.q, device, self.engine)
