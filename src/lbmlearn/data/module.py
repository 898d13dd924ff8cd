"""The LightningDataModules."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Sampler

from lbmlearn.data.pairs import Pairs
from lbmlearn.data.splits import Samples, Splits
from lbmlearn.data.windows import Windows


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
    """Serves the first `size` training samples `chunk` at a time, and each other split whole."""

    def __init__(self, splits: Splits[Samples], size: int, chunk: int, seed: int) -> None:
        super().__init__()
        self.splits, self.size, self.chunk, self.seed = splits, size, chunk, seed

    def train_dataloader(self) -> DataLoader[Samples]:
        return _loader(self.splits.train, ShuffledChunks(self.size, self.chunk, self.seed))

    def val_dataloader(self) -> DataLoader[Samples]:
        return _loader([self.splits.validation])

    def test_dataloader(self) -> DataLoader[Samples]:
        return _loader([self.splits.test])


class PairDataModule(CollisionDataModule):
    """A batch is rows of a few tensors, which go to the device at once."""

    def transfer_batch_to_device(self, batch: Pairs, device: torch.device, _: int) -> Pairs:
        return batch.to(device)


class TrajectoryDataModule(CollisionDataModule):
    """A batch is windows of fine runs. Those stay on the CPU, and a field moves when it is used."""

    def transfer_batch_to_device(self, batch: Windows, device: torch.device, _: int) -> Windows:
        return batch


def _loader(samples: Any, sampler: ShuffledChunks | None = None) -> DataLoader[Samples]:
    """With a generator of its own, since a loader draws a seed each time that it is read."""
    return DataLoader(samples, batch_size=None, sampler=sampler, generator=torch.Generator())
