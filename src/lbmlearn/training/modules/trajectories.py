"""Learning through the solver, from filtered fine runs."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from lbmlearn.data.module import TrajectoryDataModule
from lbmlearn.data.trajectories import velocity_error
from lbmlearn.data.windows import Window, Windows, unroll
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_differentiable
from lbmlearn.lbm.collisions import Collide
from lbmlearn.training.modules import MODULES, CollisionModule
from lbmlearn.training.optimizers import LeastSquares, assign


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
        return torch.stack([window.weight * self._loss(window) for window in batch.items]).mean()

    def loss_engine(self) -> str:
        return "torch" if self._differentiable(self.operator) is self.operator else "compiled"

    def least_squares(self, batch: Windows) -> LeastSquares:
        """The velocity errors along each window. No gradient passes through the solver."""

        def residuals(flat: Tensor) -> Tensor:
            assign(self.parameters(), flat)
            parts = [part for window in batch.items for part in self._residuals(window)]
            return torch.cat(parts).to(flat)

        return LeastSquares(residuals, sum(len(window.snapshots) for window in batch.items))

    def complete_card(self, train: Windows) -> None:
        """The operator itself makes the states that it meets."""
        u_max, neq_max = train.extent(self.operator.lattice, self.operator)
        update = {"u_max": u_max, "neq_max": neq_max}
        self.operator.card = self.operator.card.model_copy(update=update)

    def _loss(self, window: Window) -> Tensor:
        """The logarithm of the last velocity error, so that easy and hard flows weigh alike."""
        reference, like = window.reference, next(self.parameters())
        collide = self._differentiable(window.tuned(self.operator))
        f = unroll(reference.flow, collide, reference.state(window.first).to(like), window.steps)
        target = reference.trajectory.u[window.last].to(like)
        return velocity_error(reference.flow.lattice.velocity(f), target).log()

    def _residuals(self, window: Window) -> Iterator[Tensor]:
        """`weight (u - u_ref) / |u_ref|` at each snapshot, and infinite past a blow-up."""
        states = window.follow(self.operator)
        for index in window.snapshots:
            target, f = window.reference.trajectory.u[index], next(states, None)
            u = torch.inf if f is None else self.operator.lattice.velocity(f)
            yield (window.weight * (u - target) / target.norm()).flatten()

    def _differentiable(self, collide: Collide) -> Collide:
        device = next(self.parameters()).device
        return make_differentiable(collide, self.operator.lattice.q, device, self.engine)
