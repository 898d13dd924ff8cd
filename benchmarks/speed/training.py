"""A training step at batch 32, on one thread, against plain Lightning."""

import io
import logging
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from torch import Tensor
from torch.utils.data import DataLoader

import lbmlearn
from benchmarks.speed.subjects import BATCH, training_task
from benchmarks.speed.timing import seconds
from lbmlearn.analysis.tables import Row
from lbmlearn.data.pairs import Pairs
from lbmlearn.kernels.engine import Engine
from lbmlearn.training.modules.pairs import PairModule

logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module=r"pytorch_lightning\.")


class Plain(LightningModule):
    """One batch a step, at its quickest: batches are sliced beforehand and nothing is logged."""

    def __init__(self, module: PairModule) -> None:
        super().__init__()
        self.operator, self.loss = module.operator, module.loss

    def training_step(self, batch: Pairs) -> Tensor:
        return self.loss(batch)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters())


def _trainer() -> Trainer:
    return Trainer(
        accelerator="cpu",
        max_epochs=1,
        logger=False,
        limit_val_batches=0,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


def plain_epoch(overrides: str, pairs: int) -> float:
    module, data = training_task(overrides, pairs)
    batches = DataLoader(data.splits.train.split(BATCH), batch_size=None)
    return seconds(lambda: _trainer().fit(Plain(module), batches))


def our_epoch(overrides: str, pairs: int, engine: Engine = "compiled") -> float:
    """Lightning, the shuffling and the batching are on the clock."""
    module, data = training_task(overrides, pairs, engine)
    return seconds(_trainer().fit, module, data)


class Stopwatch(Callback):
    """Times the steps of a fit, with all that Lightning and the loggers do between them."""

    seconds = 0.0

    def on_train_epoch_start(self, *_: object) -> None:
        self._started = time.perf_counter()

    def on_validation_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            Stopwatch.seconds = time.perf_counter() - self._started


def entry_points() -> Iterator[Row]:
    """One epoch of Sym+Cons from the command line, in a Trainer with Lightning's defaults, and
    in one with the usual callbacks."""
    updates = 15_000
    overrides = [f"recipe.pairs={updates * BATCH}", "recipe.epochs=1", "logger=csv", "threads=1"]
    overrides += [f"rollouts.flows.{flow}=null" for flow in ("taylor_green", "cavity")]
    overrides += ["rollouts.linear=false", "rollouts.figures=false"]
    overrides += [f"+callbacks.stopwatch._target_={__name__}.Stopwatch"]

    def command_line(folder: str) -> None:
        lbmlearn.train(*overrides, f"out={folder}")

    def own_trainer(folder: str, *callbacks: Callback) -> None:
        trainer = Trainer(
            max_epochs=1, default_root_dir=folder, callbacks=[Stopwatch(), *callbacks]
        )
        data = lbmlearn.PairDataModule(size=updates * BATCH)
        trainer.fit(lbmlearn.PairModule(lbmlearn.make_operator()), data)

    def with_callbacks(folder: str) -> None:
        watchers = ModelCheckpoint(), EarlyStopping("validation/msre"), LearningRateMonitor()
        own_trainer(folder, lbmlearn.RolloutCallback("taylor_green"), *watchers)

    def per_update(fit: Callable[[str], None]) -> float:
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            fit(folder)
        return Stopwatch.seconds / updates

    torch.set_num_threads(1)
    fits = (command_line, own_trainer, with_callbacks)
    rounds = [[per_update(fit) for fit in fits] for _ in range(5)]
    command, own, watched = map(statistics.median, zip(*rounds, strict=True))
    yield {
        "Command line (us)": 1e6 * command,
        "Plain Trainer (us)": 1e6 * own,
        "Ratio": own / command,
        "With four callbacks (us)": 1e6 * watched,
        "Their ratio": watched / own,
    }


def steps() -> Iterator[Row]:
    torch.set_num_threads(1)
    smooth = [
        (f"Sym+Cons, {x}", f"network.activation={x}", 8000) for x in ("softmax", "tanh", "silu")
    ]
    for title, overrides, updates in (
        ("Sym+Cons", "experiment=sym_cons", 15_000),
        ("Naive", "experiment=naive", 50_000),
        *smooth,
    ):
        our_epoch(overrides, BATCH)
        rounds = [
            (
                plain_epoch(overrides, 1000 * BATCH) / 1000,
                our_epoch(overrides, 1000 * BATCH, "torch") / 1000,
                our_epoch(overrides, updates * BATCH) / updates,
            )
            for _ in range(5)
        ]
        plain, eager, compiled = map(statistics.median, zip(*rounds, strict=True))
        yield {
            "Network": title,
            "Plain Lightning (us)": 1e6 * plain,
            "`engine=torch` (us)": 1e6 * eager,
            "`engine=compiled` (us)": 1e6 * compiled,
            "Gain": f"{plain / compiled:.1f}x",
        }
