"""Learning through the solver, from filtered fine runs."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Literal

import torch
from torch import Tensor

from lbmlearn.data.datamodules import CollisionDataModule
from lbmlearn.data.windows import Window, WindowRollout, WindowRun, Windows
from lbmlearn.errors import InputError, RunError
from lbmlearn.kernels.unroll import Start, Unroller
from lbmlearn.lbm.field import Precision
from lbmlearn.operators.closure import Closure
from lbmlearn.operators.operator import Operator
from lbmlearn.training.metrics import log_scalars
from lbmlearn.training.modules.base import CollisionModule
from lbmlearn.training.objectives import Objective, Part, TermChoice
from lbmlearn.training.objectives.jacobian import least_squares
from lbmlearn.training.optimizers.levenberg_marquardt import LeastSquares

log = logging.getLogger(__name__)

_DTYPES = {"float64": torch.float64, "float32": torch.float32}
_SURVEYED = 4  # of the windows that are drawn anew each epoch, so many give the card its range


class TrajectoryModule(CollisionModule):
    """A LightningModule that trains a closure through the solver.

    The operator runs each window of a `TrajectoryDataModule` on the coarse grid, and should follow
    the filtered fine run. The `objective` is a sum of squares `S`. Levenberg-Marquardt minimises
    `S`, and Adam `log(S / windows) / 2`: with the default, the logarithm of the relative error.

    A window that blows up is halved until it does not, or else left out. Either is warned of, and
    counted in `train/blow_ups`. It also logs `train/loss`, `validation/velocity_error` and
    `test/velocity_error`.

    Args:
        operator: From `make_closure`, `make_operator` or `load`.
        lr: The first learning rate. For `adam` it is by default 0.05.
        objective: A list of terms: a name, a mapping of `name`, `weight` and options, or a
            `WindowTerm` or `OperatorTerm` of your own. By default `["velocity"]`. Terms that the
            data's options ask for are added.
        dtype: `float64` or `float32`, in which Adam's windows run. The weights stay in float64.
        images: For a closure that averages over the group, `one` trains each of Adam's steps on one
            image of the field, in turn. `all` trains their mean, at 8 times the cost, or 48 in 3D.
        **options: `optimizer`, `scheduler`, `engine` and the optimiser's, as for `PairModule`.
    """

    samples = Windows
    validation_metric = f"validation/{Windows.metric}"
    adam_defaults: ClassVar = {"lr": 5e-2, "schedule": "cosine", "betas": (0.8, 0.99), "clip": 1.0}

    def __init__(
        self,
        operator: Operator | dict[str, Any],
        lr: float | None = None,
        *,
        objective: Sequence[TermChoice] | None = None,
        dtype: Precision = "float64",
        images: Literal["one", "all"] = "one",
        **options: Any,
    ) -> None:
        super().__init__(operator, lr, **options)
        if self.operator.card.architecture.conservation == "soft":
            raise InputError(
                "conservation=soft is a penalty on pairs, and has no effect on trajectories. "
                "Choose projection, algebraic or none"
            )
        if dtype not in _DTYPES or images not in ("one", "all"):
            raise InputError(
                f"dtype={dtype!r} must be float64 or float32, and images={images!r} one or all"
            )
        self._terms, self.objective = objective, Objective(objective)
        self.hparams.update(dtype=dtype, images=images)
        if objective and all(isinstance(term, str | Mapping) for term in objective):
            self.hparams["objective"] = self.objective.specs[: len(objective)]
        self._unrollers: dict[object, Unroller] = {}
        self._tried = self._blow_ups = self._lost = 0

    @property
    def has_long_steps(self) -> bool:
        return True

    def adapt_to(self, data: CollisionDataModule) -> None:
        super().adapt_to(data)
        self.objective = Objective(self._terms, data.splits.terms)
        named = {"objective": tuple(self.objective.specs)}
        self.operator.card = self.operator.card.model_copy(update=named)

    def loss(self, batch: Windows) -> Tensor:
        groups = defaultdict(list)
        for window in self._in_force(batch):
            groups[window.reference.boundaries, window.lead_in, *window.times()].append(window)
        runs = [run for group in groups.values() for run in self._surviving(group, self._unroll)]
        residuals = [self.objective.misfit(run, self.current_epoch) for run in runs]
        residuals += [part.residuals() for part in self._penalties()]
        if not (squares := [x.double().square().sum() for x in residuals if x.requires_grad]):
            return 0 * sum(weight.sum() for weight in self.weights().values())  # type: ignore[return-value]
        return (torch.stack(squares).sum() / max(1, len(runs))).log() / 2

    def least_squares(self, batch: Windows) -> LeastSquares:
        """The residuals of each window, and the penalties. No gradient passes the solver."""
        roll = partial(WindowRollout, collision=self.operator, steps_back=self.objective.steps_back)

        def run(windows: Sequence[Window]) -> list[WindowRun]:
            return [roll(window).run() for window in windows]

        def misfit(rollout: WindowRollout) -> Tensor:
            return self.objective.misfit(rollout.run(), self.current_epoch)

        runs = [x for window in self._in_force(batch) for x in self._surviving([window], run)]
        kept = (roll(x.window) for x in runs)
        parts = [Part(partial(misfit, rollout), rollout.tau) for rollout in kept]
        weights = list(self.weights().values())
        return least_squares([*parts, *self._penalties()], self.operator, weights, len(batch))

    def configure_gradient_clipping(self, optimizer: Any, *limits: Any, **named: Any) -> None:
        """A finite window can still have a gradient that is not, which would ruin the weights."""
        gradients = [x.grad for x in self.parameters() if x.grad is not None]
        if gradients and not torch.cat([x.flatten() for x in gradients]).isfinite().all():
            log.warning("A gradient in epoch %d is not finite, and is left out", self._epoch)
            self._blow_ups += 1
            optimizer.zero_grad()
        super().configure_gradient_clipping(optimizer, *limits, **named)

    def on_train_epoch_end(self) -> None:
        if 0 < self._tried == self._lost:
            cure = "A lower optimizer.lr, or the term `growth`, may cure this"
            if not isinstance(self.operator, Closure):
                cure = "A plain network starts far from any collision: use make_closure, or init="
            raise RunError(f"every window blew up at once in epoch {self._epoch}. {cure}")
        log_scalars(self, {"train/blow_ups": self._blow_ups}, sync_dist=True, reduce_fx="sum")
        self._tried = self._blow_ups = self._lost = 0
        super().on_train_epoch_end()

    def on_fit_end(self) -> None:
        """Widen the card's range to the states that the trained operator itself makes."""
        self._unrollers.clear()
        if self.data:
            train, operator = Windows.from_batch(self.data.splits.train), self.operator
            if len(train) > (self.data.splits.drawn or len(train)):
                train = train[:: -(-len(train) // _SURVEYED)]
            u_max, neq_max = train.extent(operator.lattice, operator)
            card = operator.card
            wider = {"u_max": max(u_max, card.u_max), "neq_max": max(neq_max, card.neq_max)}
            operator.card = card.model_copy(update=wider)
        super().on_fit_end()

    @property
    def _epoch(self) -> int:
        return self.current_epoch + 1

    def _in_force(self, batch: Windows) -> list[Window]:
        """The windows that count in this epoch, at their present length."""
        epochs = (self._trainer and self._trainer.max_epochs) or 1
        progress = min(1, self.current_epoch / (epochs - 1)) if epochs > 1 else 1
        return [x.grown(progress) for x in batch.items if x.first_epoch <= self.current_epoch]

    def _penalties(self) -> list[Part]:
        batches = self._trainer.num_training_batches if self._trainer else 1
        share = 1 / batches if 0 < batches < torch.inf else 1
        return self.objective.penalties(self.operator, self.current_epoch, self.engine, share)

    def _surviving(
        self, windows: Sequence[Window], run: Callable[[Sequence[Window]], list[WindowRun]]
    ) -> list[WindowRun]:
        """The runs of windows of one length, halved until none blows up. One that blows up even
        before its first snapshot is left out."""
        self._tried += len(windows)
        runs = run(windows)
        if blown := [x.window for x in runs if x.blew_up]:
            self._blow_ups += len(blown)
            while (length := windows[0].length // 2) and any(x.blew_up for x in runs):
                runs = run(windows := [window.cut(length) for window in windows])
            left = [x.window for x in runs if not x.blew_up]
            self._lost += len(runs) - len(left)
            fate = f"cut to {left[0].steps} steps" if len(left) == len(runs) else "left out"
            flow = blown[0].reference.flow
            log.warning(
                "In epoch %d a window of %s at tau=%g blows up within %d steps, and is %s",
                *(self._epoch, flow.name, flow.scales.tau, blown[0].steps, fate),
            )
            if len(left) < len(runs):  # its NaN would reach the gradient of the others
                runs = run(left) if left else []
        return runs

    def _unroll(self, windows: Sequence[Window]) -> list[WindowRun]:
        """Differentiable runs of windows that share their boundaries and their times."""
        first, image = windows[0], self.global_step if self.hparams["images"] == "one" else None
        starts = [
            Start(x.reference.flow, x.reference.state(x.first), x.reference.time(x.first))
            for x in windows
        ]
        times, lead_in = first.times(self.objective.steps_back), first.cut(0).steps
        fields = self._unroller(first).fields(starts, times, lead_in, image)
        histories = fields.unflatten(1, (len(first.snapshots), -1))
        return list(map(WindowRun, windows, histories))

    def _unroller(self, window: Window) -> Unroller:
        flow, key = window.reference.flow, (window.reference.boundaries, self.device)
        if key not in self._unrollers:
            updates = self._trainer.estimated_stepping_batches if self._trainer else 1
            steps = window.steps * (updates if updates > 0 else torch.inf)
            dtype = _DTYPES[self.hparams["dtype"]]
            unroller = Unroller(flow, self.operator, self.engine, dtype, steps)
            if unroller.engine not in {other.engine for other in self._unrollers.values()}:
                log.info("Windows run on %s", unroller.engine)
            self._unrollers[key] = unroller
        return self._unrollers[key]
