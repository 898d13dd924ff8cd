"""Boundaries as data, so that every engine applies the same rules.

Streaming is periodic. A boundary then replaces some of the streamed populations, each by an
affine function of post-collision ones, which is all that walls, inlets and outlets need.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lbmlearn.lbm.lattice import CS2, Lattice


@dataclass(frozen=True)
class Links:
    """`streamed[targets] = (weights * post[sources]).sum(-1) + offsets + drive * driven`.

    Indices address the flattened field `(*shape, q)`. `targets`, `offsets` and `driven` have shape
    `(n,)`; `sources` and `weights` have shape `(n, k)`.
    """

    targets: Tensor
    sources: Tensor
    weights: Tensor
    offsets: Tensor
    driven: Tensor | None = None
    """What a moving wall or an inlet adds, where that follows the flow's `drive` in time."""

    @staticmethod
    def join(parts: Sequence["Links"]) -> "Links":
        """All the rules of `parts`, which must not share a target."""
        width = max(part.sources.shape[1] for part in parts)

        def widen(table: Tensor) -> Tensor:
            return torch.nn.functional.pad(table, (0, width - table.shape[1]))

        columns = [(p.targets, widen(p.sources), widen(p.weights), p.offsets) for p in parts]
        targets, sources, weights, offsets = map(torch.cat, zip(*columns, strict=True))
        driven = [0 * part.offsets if part.driven is None else part.driven for part in parts]
        return Links(targets, sources, weights, offsets, torch.cat(driven))

    def apply(self, post: Tensor, streamed: Tensor, drive: float = 1.0) -> Tensor:
        """Both fields have shape `(..., cells * q)`."""
        like = (post.device, post.dtype)
        offsets = self.offsets if self.driven is None else self.offsets + drive * self.driven
        values = (self.weights.to(*like) * post[..., self.sources]).sum(-1) + offsets.to(*like)
        return streamed.index_copy(-1, self.targets.to(post.device), values)


def positions(shape: tuple[int, ...]) -> Tensor:
    """The integer coordinates of every cell, `(*shape, d)`."""
    return torch.stack(torch.meshgrid(*map(torch.arange, shape), indexing="ij"), -1)


def origins(lattice: Lattice, shape: tuple[int, ...]) -> Tensor:
    """Where each population streams from, without wrapping around, `(*shape, q, d)`."""
    return positions(shape)[..., None, :] - lattice.c.long()


def bounce_back(lattice: Lattice, blocked: Tensor, wall_velocity: Tensor) -> Links:
    """Halfway bounce-back for the populations `blocked` `(*shape, q)` that come out of a wall.

    `wall_velocity` is `(*shape, q, d)`. The wall's density is 1: a local one would leak mass.
    """
    targets = blocked.flatten().nonzero()[:, 0]
    cell, i = targets // lattice.q, targets % lattice.q
    push = 2 * lattice.w[i] * (lattice.c[i] * wall_velocity[blocked]).sum(-1) / CS2
    sources = cell * lattice.q + lattice.opposite[i]
    return Links(targets, sources[:, None], torch.ones_like(push)[:, None], push)
