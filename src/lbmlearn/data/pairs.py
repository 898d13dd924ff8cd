"""Collision pairs as plain tensors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.operators.loss import msre


@dataclass(frozen=True)
class Pairs:
    """Populations before and after a collision.

    `pre` and `post` are `(n, q)`. `tau` is `(n, 1)` if it differs from pair to pair.
    """

    pre: Tensor
    post: Tensor
    tau: Tensor | None = None
    kind: ClassVar = "pairs"
    metric: ClassVar = "msre"

    @staticmethod
    def from_batch(batch: Any) -> Pairs:
        """The pairs in a batch `(pre, post)` or `(pre, post, tau)` of any precision and shape."""
        if isinstance(batch, Tensor | Mapping) or len(batch) not in (2, 3):
            raise InputError(
                f"a batch must be (pre, post), not a {type(batch).__name__} of {len(batch)}"
            )
        pre, post, *tau = batch
        if pre.shape != post.shape:
            raise InputError(f"pre is {tuple(pre.shape)}, and post is {tuple(post.shape)}")
        rows = pre.shape[:-1].numel()
        return Pairs(*(x.double().reshape(rows, -1).contiguous() for x in (pre, post, *tau)))

    @staticmethod
    def join(parts: Sequence[Pairs]) -> Pairs:
        return Pairs(*map(torch.cat, zip(*parts, strict=True)))

    def as_batch(self) -> tuple[Tensor, ...]:
        return (self.pre, self.post) if self.tau is None else (self.pre, self.post, self.tau)

    def __iter__(self) -> Iterator[Tensor]:
        """Unpack as a batch does: `pre, post = pairs`."""
        return iter(self.as_batch())

    def __len__(self) -> int:
        return len(self.pre)

    def __getitem__(self, rows: slice | Tensor) -> Pairs:
        return self._map(lambda x: x[rows] if isinstance(rows, slice) else x.index_select(0, rows))

    def to(self, *args: Any, **kwargs: Any) -> Pairs:
        return self._map(lambda x: x.to(*args, **kwargs))

    def split(self, size: int) -> list[Pairs]:
        return [self[start : start + size] for start in range(0, len(self), size)]

    @torch.no_grad()
    def predict(self, collision: Collision) -> Tensor:
        """What `collision` makes of `pre`, computed in blocks that stay in cache."""
        return torch.cat([collision(block.pre, block.tau) for block in self.split(512)])

    def error(self, collision: Collision) -> float:
        return msre(self.predict(collision), self.post).item()

    def extent(self, lattice: Lattice) -> tuple[float, float]:
        speeds, f_neq = zip(*map(lattice.extent, self.pre.split(100_000)), strict=True)
        return max(speeds), max(f_neq)

    def _map(self, change: Callable[[Tensor], Tensor]) -> Pairs:
        return Pairs(
            change(self.pre), change(self.post), None if self.tau is None else change(self.tau)
        )
