"""Learning from single collisions."""

import itertools
import logging
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.func import functional_call, jacrev, vmap

from lbmlearn.data.checks.fluid import Fluid
from lbmlearn.data.pairs import Pairs
from lbmlearn.errors import InputError, validating
from lbmlearn.kernels.engine import choose
from lbmlearn.kernels.ir import NotCompilableError
from lbmlearn.operators.loss import Loss, Penalty, relative_error
from lbmlearn.operators.operator import Operator
from lbmlearn.training.modules.base import CollisionModule
from lbmlearn.training.optimizers.base import LeastSquares, unflatten

log = logging.getLogger(__name__)

_MOST_PAIRS_PER_STEP = 50_000
_WORK_PER_STEP = 2e9  # in weights times pairs: under a second, so a Ctrl-C is seen soon
_JACOBIAN_ROWS = 2048
_DESCRIBED_PAIRS = 50_000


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
        optimizer: `adam`, which runs on the fused step; `levenberg_marquardt`; `adamw`; `sgd`; or
            a callable from parameters to a torch optimiser.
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
                "not hold. It learns from trajectories, as in experiment=stencil"
            )
        if self.operator.card.architecture.conservation == "soft":
            with validating("penalty"):
                soft = Penalty(**penalty or {})
            self.criterion = Loss.soft_constraint(self.operator.lattice, soft)
            self.hparams["penalty"] = soft.model_dump()
        work = self.operator.symmetry.order * sum(weight.numel() for weight in self.parameters())
        self.samples_per_step = min(_MOST_PAIRS_PER_STEP, int(_WORK_PER_STEP / work))

    def loss(self, batch: Pairs) -> Tensor:
        return self.criterion(self(batch.pre, batch.tau), batch.post)

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """The collision of a batch's `pre`, or of a batch that is one tensor."""
        pre, *rest = [batch] if isinstance(batch, Tensor) else batch
        return self(pre, *rest[1:])

    def fused_model(self) -> Any:
        def describe() -> Any:
            from lbmlearn.kernels.fused import step  # engine=torch never loads Numba

            if any(
                getattr(type(self), x) is not getattr(PairModule, x) for x in ("loss", "forward")
            ):
                raise NotCompilableError("it does not cover a loss or a forward pass of your own")
            return step.describe(self.operator, self.criterion)

        model = choose(self.engine, "training", describe, lambda: None)
        if model is None and self.engine == "auto" and self.device.type != "cpu":
            log.warning(
                "the fused training step runs on the CPU only, so %s trains by autograd. "
                "With small batches of network=mlp that is many times slower",
                self.device,
            )
        return model

    def describe_loader(self, loader: Any) -> dict[str, Any]:
        """From its first pairs. Unless the operator has a tau, that is read off their stress."""
        operator, lattice = self.operator, self.operator.lattice
        with torch.random.fork_rng(devices=[]):  # a loader draws its order from that generator
            batches = map(Pairs.from_batch, loader)
            first = next(batches)
            parts = [first, *itertools.islice(batches, _DESCRIBED_PAIRS // len(first))]
        pairs = Pairs(torch.cat([x.pre for x in parts]), torch.cat([x.post for x in parts])).to(
            "cpu"
        )
        if pairs.pre.shape[1] != lattice.q:
            raise InputError(
                f"a pair has {pairs.pre.shape[1]} populations, and {lattice.name} {lattice.q}"
            )
        if not all((f > 0).all() for f in (pairs.pre, pairs.post)):
            raise InputError(
                "some populations are not positive. Are they stored minus their weights?"
            )
        if (first.tau is None) != (operator.card.tau_range is None):
            raise InputError(
                "a batch must be (pre, post, tau) with tau_range, and (pre, post) without"
            )
        is_open = operator.calibration and operator.calibration.tau is None and first.tau is None
        tau = Fluid.of(lattice, pairs).estimate_tau(pairs) if is_open else operator.tau
        if tau is None:
            raise InputError(
                "the pairs' shear stress gives no tau. State it in make_operator(tau=...)"
            )
        u_max, neq_max = pairs.extent(lattice)
        return {
            "teacher": None,
            "data": {"name": "loader"},
            "tau": tau,
            "u_max": u_max,
            "neq_max": neq_max,
        }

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

        return LeastSquares(residuals, len(batch), jacobian)
