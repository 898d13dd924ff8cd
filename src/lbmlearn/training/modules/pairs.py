"""Learning from single collisions."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.func import functional_call, jacrev, vmap

from lbmlearn.data import loaders
from lbmlearn.data.datamodules import PairDataModule
from lbmlearn.data.pairs import Pairs
from lbmlearn.errors import InputError, validating
from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.operators.factory import calibrate
from lbmlearn.operators.loss import Loss, Penalty, relative_error
from lbmlearn.operators.operator import Operator
from lbmlearn.runs import releases
from lbmlearn.training.modules.base import CollisionModule
from lbmlearn.training.observers import observers
from lbmlearn.training.optimizers.flat import unflatten
from lbmlearn.training.optimizers.fused import FusedStep
from lbmlearn.training.optimizers.levenberg_marquardt import LeastSquares
from lbmlearn.training.progress import is_cut, split_steps, total_updates

log = logging.getLogger(__name__)

_MOST_PAIRS_PER_STEP = 50_000
_WORK_PER_STEP = 2e9  # in weights times pairs: under a second, so a Ctrl-C is seen soon
_JACOBIAN_ROWS = 2048
_FUSED = "fused"
"""The entry of a checkpoint that tells whether its last step was a fused one."""


class PairModule(CollisionModule):
    """A LightningModule that fits an operator to pairs of pre- and post-collision populations.

    The loss is the mean squared relative error, logged as `train/loss`, `validation/msre` and
    `test/msre`:

        MSRE = mean over pairs of sum over i of ((operator(pre)_i - post_i) / post_i)^2

    It takes a `PairDataModule`, or any DataLoader of `(pre, post)` with shapes `(..., q)`.

    Args:
        operator: From `make_operator` or `load`. Training writes its data's tau and range on it.
        lr: The first learning rate. For `adam` it is by default 0.02.
        penalty: For `conservation="soft"`: a mapping of `loss`, `alpha` and `alpha_mass`.
        optimizer: `adam`, which can run on the fused step; `levenberg_marquardt`; `adamw`; `sgd`;
            or a callable from parameters to a torch optimiser.
        scheduler: A callable from the optimiser to a scheduler, or to Lightning's entry for one.
        engine: `auto`, `torch`, or `compiled`, which insists on the fused step.
        **options: The optimiser's: `schedule` (`cosine` or `constant`), `clip`, `betas` and `eps`;
            or `pairs`, `iterations` and `batch_size` for Levenberg-Marquardt.
    """

    samples = Pairs
    validation_metric = f"validation/{Pairs.metric}"
    adam_defaults: ClassVar = {"lr": 2e-2, "schedule": "cosine", "eps": 1e-16}

    def __init__(
        self,
        operator: Operator | dict[str, Any],
        lr: float | None = None,
        *,
        penalty: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(operator, lr, **options)
        if self.operator.reach:
            raise InputError(
                f"network={self.operator.network.name} reads neighbouring cells, which pairs do "
                "not hold. It learns from trajectories, as in experiment=stencil or cnn"
            )
        self.criterion = Loss(self.operator.lattice)
        if self.operator.card.architecture.conservation == "soft":
            with validating("penalty"):
                soft = Penalty(**penalty or {})
            self.criterion = Loss.soft_constraint(self.operator.lattice, soft)
            self.hparams["penalty"] = soft.model_dump()
        work = self.operator.images * sum(weight.numel() for weight in self.parameters())
        self.samples_per_step = min(_MOST_PAIRS_PER_STEP, int(_WORK_PER_STEP / work))
        self._fused: FusedStep | None = None
        self._cut_while_fused: bool | None = None
        """Whether the epoch inside which a fit resumes began on the fused step."""
        self._described: int | None = None
        """How many pairs of a user's stream have gone into the card. None without a stream."""

    def loss(self, batch: Pairs) -> Tensor:
        return self.criterion(self(batch.pre, batch.tau), batch.post)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """The collision of a batch's `pre`, or of a batch that is one tensor."""
        pre, *rest = [batch] if isinstance(batch, Tensor) else batch
        return self(pre, *rest[1:])

    @property
    def has_long_steps(self) -> bool:
        return self._fused is not None or super().has_long_steps

    def choose_path(self) -> str:
        """The fused step where nothing could tell the difference, and otherwise the plain path."""
        path, self._fused = super().choose_path(), None
        if self._levenberg_marquardt or self.engine == "torch":
            return path
        try:
            self._fused = self._make_fused_step()
        except NotCompilableError as obstacle:
            if self.engine == "compiled":
                raise InputError(
                    f"engine=compiled has no path for training: {obstacle}. Use engine=auto"
                ) from None
            return f"{path}. The fused step is left out: {obstacle}"
        return "Adam, on the fused step"

    def plan_batches(self, size: int, batch_size: int) -> tuple[int, int]:
        """Ask the data for many minibatches at once, if the fused step will take them."""
        if self._fused:
            return size, batch_size * self._updates_per_step(batch_size)
        return super().plan_batches(size, batch_size)

    def on_train_start(self) -> None:
        loader: Any = self.trainer.train_dataloader
        self._fused, self._described = None, None if self.data else 0
        if not self.data and (pairs := loaders.preview(loader)):
            self._describe(pairs)
            self._described = None
        super().on_train_start()
        if self._cut_while_fused and self.data and not self._fused:
            split_steps(self.trainer, self._updates_per_step(self.data.batch_size))

    def on_train_epoch_start(self) -> None:
        self._cut_while_fused = None
        super().on_train_epoch_start()

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        if self._fused:
            self._fused.leave_gradients()

    def on_fit_end(self) -> None:
        self._fused = self._cut_while_fused = None
        super().on_fit_end()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint[_FUSED] = self._fused is not None

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        was_fused = checkpoint.get(_FUSED, releases.has_fused_adam(checkpoint))
        is_resuming = self._trainer and self._trainer.state.fn == "fit" and is_cut(checkpoint)
        self._cut_while_fused = was_fused if is_resuming else None
        super().on_load_checkpoint(checkpoint)

    def least_squares(self, batch: Pairs) -> LeastSquares:
        """The relative errors of the populations, with their exact Jacobian."""
        weights = self.weights()

        def predict(flat: Tensor, pre: Tensor, tau: Tensor | None) -> Tensor:
            named = dict(zip(weights, unflatten(flat, weights.values()), strict=True))
            return functional_call(self.operator, named, (pre, tau))

        def residuals(flat: Tensor) -> Tensor:
            return relative_error(predict(flat, batch.pre, batch.tau), batch.post).flatten()

        def jacobian(flat: Tensor) -> Tensor:
            per_pair = vmap(jacrev(predict), (None, 0, None if batch.tau is None else 0))
            blocks = batch.split(math.ceil(_JACOBIAN_ROWS / batch.pre.shape[1]))
            rows = [per_pair(flat, b.pre, b.tau) / b.post[..., None] for b in blocks]
            return torch.cat(rows).flatten(0, 1)

        return LeastSquares(list(weights.values()), residuals, len(batch), jacobian)

    def _step(self, batch: Pairs) -> Tensor:
        if self._described is not None and self._described < loaders.DESCRIBED_PAIRS:
            self._describe(batch)
        if not self._fused:
            return super()._step(batch)
        batch_size = self.data.batch_size if self.data else len(batch)
        return self._already_descended(self._fused.update(batch, batch_size))

    @torch.compiler.disable
    def _describe(self, pairs: Pairs) -> None:
        """Write a user's first pairs on the card. Those that follow only widen its range."""
        operator = self.operator
        if self._described:
            u_max, neq_max = pairs.extent(operator.lattice)
            card = operator.card
            wider = {"u_max": max(u_max, card.u_max), "neq_max": max(neq_max, card.neq_max)}
            operator.card = card.model_copy(update=wider)
        else:
            found = self.trainer.strategy.broadcast(loaders.describe(pairs, operator))
            calibrate(operator, **found)
            self._fused = self._fused and self._make_fused_step()  # for the new scales
        self._described = (self._described or 0) + len(pairs)

    def _make_fused_step(self) -> FusedStep:
        if not self.builder.is_default_adam or self.builder.clip:
            raise NotCompilableError("it needs optimizer=adam, without a scheduler or a clip")
        if self._cut_while_fused is False:
            raise NotCompilableError("this epoch began on the plain path")
        for observer in observers(self, PairModule, PairDataModule):
            raise NotCompilableError(observer)
        optimizer = self.trainer.optimizers[0]
        return FusedStep(self.operator, self.criterion, optimizer, self._schedulers)

    @property
    def _is_slowed(self) -> bool:
        is_usual = self.builder.is_default_adam and self.operator.network.name == "mlp"
        return is_usual and self.engine == "auto" and not self._fused

    def _updates_per_step(self, batch_size: int) -> int:
        return max(1, self.samples_per_step // batch_size)

    def _total_updates(self) -> float:
        if not (self._fused and self.data):
            return super()._total_updates()
        per_epoch = math.ceil(len(self.data.splits.train) / self.data.batch_size)
        return total_updates(self.trainer, per_epoch, self.trainer.num_training_batches)

    def _needs_of_a_gradient(self) -> Iterator[str]:
        if self.criterion.soft:
            yield "conservation=soft adds a penalty that is no sum of squares"
        yield from super()._needs_of_a_gradient()
