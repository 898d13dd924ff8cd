"""A training step at batch 32, on one thread, against plain Lightning."""

import logging
import statistics
import warnings
from collections.abc import Iterator

import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor
from torch.utils.data import DataLoader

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
    module, splits = training_task(overrides, pairs)
    batches = DataLoader(splits.train.split(BATCH), batch_size=None)
    return seconds(lambda: _trainer().fit(Plain(module), batches))


def our_epoch(overrides: str, pairs: int, engine: Engine = "compiled") -> float:
    """Lightning, the shuffling and the batching are on the clock."""
    module, splits = training_task(overrides, pairs, engine)

    def epoch() -> None:
        trainer = _trainer()
        trainer.fit(module, module.serve(trainer, splits, seed=0))

    return seconds(epoch)


def steps() -> Iterator[Row]:
    torch.set_num_threads(1)
    for title, experiment, updates in (
        ("Sym+Cons", "sym_cons", 15_000),
        ("Naive", "naive", 50_000),
    ):
        overrides = f"experiment={experiment}"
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
