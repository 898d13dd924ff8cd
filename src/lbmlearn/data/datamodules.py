"""The LightningDataModules: pairs of populations, and trajectories of fine runs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from operator import methodcaller
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, DistributedSampler

from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.splits import Samples, Splits
from lbmlearn.data.windows import Windows
from lbmlearn.errors import InputError
from lbmlearn.files import plain_data
from lbmlearn.kernels.engine import Engine
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.lattice import get_lattice
from lbmlearn.lightning import pl
from lbmlearn.operators.factory import calibrate, default_tau
from lbmlearn.operators.operator import Operator
from lbmlearn.registry import as_spec

Choice = str | Mapping[str, Any]


class CollisionDataModule(pl.LightningDataModule):
    """Serves a source's training samples in shuffled batches, and each other split whole."""

    kind: ClassVar[str]
    defaults: ClassVar[Mapping[str, Any]]
    fit_sampler: "ShuffledBatches | None" = None
    """The batches of the latest fit, which outlive the Trainer's own loader."""

    def __init__(
        self,
        source: Choice | None = None,
        *,
        lattice: str = "d2q9",
        collision: Choice = "bgk",
        tau: float | None = None,
        tau_range: tuple[float, float] | None = None,
        batch_size: int | None = None,
        seed: int = 0,
        engine: Engine = "auto",
        size: int | None = None,
        **source_options: Any,
    ) -> None:
        super().__init__()
        self.batch_size = self.defaults["batch_size"] if batch_size is None else batch_size
        if not isinstance(self.batch_size, int | np.integer) or self.batch_size < 1:
            raise InputError(f"batch_size={batch_size!r} must be a whole number above 0")
        options = source_options | ({} if size is None else {"size": size})
        self._spec = as_spec(source or self.defaults["source"]) | plain_data(options)
        self._collision = as_spec(collision)
        self.source = SOURCES.build(self._spec)
        if self.source.kind != self.kind:
            raise InputError(f"data={self.source.name} gives {self.source.kind}, not {self.kind}")
        derived = self.source.derives_tau
        tau = tau if tau is not None or tau_range or derived else self.source.default_tau
        self.lattice, tau_range = get_lattice(lattice), self.source.taus or tau_range
        self.tau_range = (
            (tau_range[0], tau_range[1]) if tau_range and not derived else self.source.taus
        )
        teacher = COLLISIONS.build(
            self._collision, lattice=self.lattice, tau=default_tau(tau, tau_range)
        )
        self.request = Request(teacher, seed, tau_range, engine, estimate_tau=tau is None)

    @cached_property
    def splits(self) -> Splits[Samples]:
        """The samples, which are made or read once."""
        return self.source.load(self.request)

    @cached_property
    def description(self) -> dict[str, Any]:
        """What the card of an operator says of this data. It names no file of this machine."""
        u_max, neq_max = self.splits.train.extent(self.lattice)
        return {
            "teacher": self._collision if self.source.taught else self.splits.teacher,
            "data": {
                k: v for k, v in self._spec.items() if not k.endswith(("path", "cache", "mask"))
            },
            "tau": self.splits.tau,
            "tau_range": self.tau_range,
            "u_max": u_max,
            "neq_max": neq_max,
        }

    def setup(self, stage: str | None = None) -> None:
        """Make the samples. The operator of a user's own module gets their card here."""
        _ = self.splits
        if stage == "fit" and (operator := self._operator_in_training()):
            operator.calibration = None  # such a module decides the scales itself
            calibrate(operator, **self.description)

    def teardown(self, stage: str) -> None:
        if stage == "fit" and (operator := self._operator_in_training()):
            operator.end_training()

    def train_dataloader(self) -> DataLoader[Any]:
        train = self.splits.train
        trainer = self.trainer if self.trainer and not self.trainer.state.stopped else None
        if getattr(trainer, "overfit_batches", 0):  # Lightning asks for a fixed order
            return _loader(train.split(int(self.batch_size)))
        among = len(train) if self.splits.drawn else None
        sampler = ShuffledBatches(*self._plan(trainer), self.request.seed, trainer, among)
        self.fit_sampler = sampler if trainer else self.fit_sampler
        return _loader(train, sampler)

    def has_stale_plan(self) -> bool:
        """Whether the module now wants other batches than its Trainer's loader serves."""
        sampler = getattr(self.trainer and self.trainer.train_dataloader, "sampler", None)
        return isinstance(sampler, ShuffledBatches) and sampler.plan != self._plan(self.trainer)

    def val_dataloader(self) -> DataLoader[Any]:
        return _loader([self.splits.validation])

    def test_dataloader(self) -> DataLoader[Any]:
        return _loader([self.splits.test])

    predict_dataloader = test_dataloader

    def _plan(self, trainer: pl.Trainer | None) -> tuple[int, int]:
        """The samples of an epoch and of a step. A module's `plan_batches` may change both."""
        wanted = self.splits.drawn or len(self.splits.train), int(self.batch_size)
        plan = trainer and getattr(trainer.lightning_module, "plan_batches", None)
        return plan(*wanted) if plan else wanted

    def _operator_in_training(self) -> Operator | None:
        """The `.operator` of a user's own module, if these data can be all that it learns from."""
        module = self.trainer and self.trainer.lightning_module
        operator = None if hasattr(module, "adapt_to") else getattr(module, "operator", None)
        if not isinstance(operator, Operator):
            return None
        fits = (operator.lattice, operator.card.tau_range) == (self.lattice, self.tau_range)
        return operator if fits and any(x.requires_grad for x in operator.parameters()) else None


class PairDataModule(CollisionDataModule):
    """A LightningDataModule of pre- and post-collision populations, by default synthetic BGK pairs.

    A batch is `(pre, post)`: two float64 tensors `(n, q)` with `post = collision(pre)`. With
    `tau_range` it is `(pre, post, tau)`, where `tau` is `(n, 1)`.

    Args:
        source: `synthetic`, `simulation` or `file`, or a mapping of such a `name` and its options.
        lattice: `d2q9`, `d3q19` or `d3q27`.
        collision: The teacher: the name of a classical collision, or a mapping with its options.
        tau: Its relaxation time. By default 1, or that of a file or a flow.
        tau_range: `(low, high)` gives each synthetic pair a relaxation time of its own.
        batch_size: The pairs in one update, in each process. By default 32.
        seed: Decides the training pairs and their order.
        engine: `auto`, `torch` or `compiled`, for a source that runs a flow.
        size: The number of training pairs. By default that of the source.
        **source_options: The other keys of the `data` group, such as `u_max` or `path`.
    """

    kind = Pairs.kind
    defaults: ClassVar = {"source": "synthetic", "batch_size": 32}


class TrajectoryDataModule(CollisionDataModule):
    """A LightningDataModule of fine-grid runs, filtered to the coarse grid of a closure.

    A batch is a `Windows`, whose `items` each span some snapshots of one run. They stay on the CPU.
    The fine runs are made once, and kept in the folder `cache`.

    Args:
        source: `flows`, which is the default if `flow` is given, or else `fine_grid`; `mixture`; or
            `fields`, which reads velocity snapshots of your own and derives tau from them.
        flow: The name of any registered flow, a mapping of that `name` and its options, or a list
            of them.
        refine: How many times finer the grid of the references is. By default 4.
        size: The windows of an epoch.
        unroll: The steps of a window, or `(first, last)` for one that lengthens over the epochs.
        tau: The relaxation time of the coarse grid. By default the flow's own, or else 0.5015.
        batch_size: The windows in one update, which run as one tensor. By default 1.
        **options: `lattice`, `collision`, `tau_range`, `seed` and `engine` as for `PairDataModule`,
            and the other keys of the `data` group, such as `lead_in`, `spin_up` or `fields`.
    """

    kind = Windows.kind
    defaults: ClassVar = {"source": "fine_grid", "batch_size": 1}

    def __init__(
        self,
        source: Choice | None = None,
        *,
        flow: Choice | Sequence[Choice] | None = None,
        refine: int | None = None,
        unroll: int | tuple[int, int] | None = None,
        **options: Any,
    ) -> None:
        named: dict[str, Any] = {"flow": flow, "refine": refine, "unroll": unroll}
        given = {name: value for name, value in named.items() if value is not None}
        super().__init__(source or ("flows" if flow is not None else None), **given, **options)


class ShuffledBatches(DistributedSampler[Any]):
    """The row numbers of each batch, in an order that only the seed and the epoch decide.

    An epoch has `size` rows: the first ones, or else some that it draws from `among` so many.
    Each process of `trainer` gets up to `batch_size` rows of a batch, and at least one. An epoch
    that was resumed goes on after its last batch.
    """

    def __init__(
        self, size: int, batch_size: int, seed: int, trainer: pl.Trainer | None, among: int | None
    ) -> None:
        ranks, rank = (trainer.world_size, trainer.global_rank) if trainer else (1, 0)
        super().__init__(range(size), ranks, rank, seed=seed)  # type: ignore[arg-type]
        self.plan, self.trainer, self.among = (size, batch_size), trainer, among or size
        self.size, self.batch_size = size, batch_size * ranks
        self.set_epoch(trainer.current_epoch if trainer else 0)

    def __len__(self) -> int:
        return -(-self.size // self.batch_size)

    def __iter__(self) -> Iterator[Tensor]:
        order = np.random.default_rng((3, self.seed, self.epoch)).permutation(self.among)[
            : self.size
        ]
        for rows in torch.from_numpy(order).split(self.batch_size)[self._batches_done() :]:
            yield rows[self.rank :: self.num_replicas] if self.rank < len(rows) else rows[:1]

    def _batches_done(self) -> int:
        """The batches that came before the checkpoint, if a Trainer is resuming on this sampler."""
        if not self.trainer or getattr(self.trainer.train_dataloader, "sampler", None) is not self:
            return 0
        loop = self.trainer.fit_loop.epoch_loop
        return loop.batch_progress.current.ready if loop.restarting else 0


def _loader(samples: Any, sampler: ShuffledBatches | None = None) -> DataLoader[Any]:
    """A loader with a generator of its own, since it draws a seed each time that it is read."""
    return DataLoader(
        samples,
        None,
        sampler=sampler,
        collate_fn=methodcaller("as_batch"),
        generator=torch.Generator(),
    )


def own_datamodule(trainer: pl.Trainer) -> CollisionDataModule | None:
    """The Trainer's DataModule, if it is one of lbmlearn's."""
    data = getattr(trainer, "datamodule", None)
    return data if isinstance(data, CollisionDataModule) else None
