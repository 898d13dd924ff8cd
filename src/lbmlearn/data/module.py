"""The LightningDataModule."""

from collections.abc import Iterator

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Sampler

from lbmlearn.data.splits import Samples, Splits


class ShuffledChunks(Sampler[Tensor]):
    """Row numbers, `chunk` at a time, in an order that only the seed and the epoch decide."""

    def __init__(self, size: int, chunk: int, seed: int) -> None:
        self.size, self.chunk, self.seed, self.epoch = size, chunk, seed, 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return -(-self.size // self.chunk)

    def __iter__(self) -> Iterator[Tensor]:
        order = np.random.default_rng((3, self.seed, self.epoch)).permutation(self.size)
        yield from torch.from_numpy(order).split(self.chunk)


class CollisionDataModule(LightningDataModule):
    """Serves pairs as slices of tensors, or windows of fine runs.

    A step of Lightning costs more than an update of these networks, so a training batch is a
    `chunk` of the first `size` samples, which the optimiser cuts into its own minibatches.
    """

    def __init__(self, splits: Splits[Samples], size: int, chunk: int, seed: int) -> None:
        super().__init__()
        self.splits, self.size, self.chunk, self.seed = splits, size, chunk, seed

    def train_dataloader(self) -> DataLoader[Samples]:
        sampler = ShuffledChunks(self.size, self.chunk, self.seed)
        return DataLoader(self.splits.train, batch_size=None, sampler=sampler)  # type: ignore[arg-type]

    def val_dataloader(self) -> DataLoader[Samples]:
        return DataLoader([self.splits.validation], batch_size=None)  # type: ignore[arg-type]

    def test_dataloader(self) -> DataLoader[Samples]:
        return DataLoader([self.splits.test], batch_size=None)  # type: ignore[arg-type]
