"""The one form that every boundary takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor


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
    velocities: Tensor | None = None
    """The velocity of each link's wall, and what `drive` adds to it: `(n, 2, d)`. None is rest."""

    @staticmethod
    def join(parts: Sequence["Links"]) -> "Links":
        """All the rules of `parts`, which must not share a target."""
        width = max(part.sources.shape[1] for part in parts)

        def widen(table: Tensor) -> Tensor:
            return torch.nn.functional.pad(table, (0, width - table.shape[1]))

        def optional(name: str) -> Tensor | None:
            given = [getattr(part, name) for part in parts]
            if (like := next((x for x in given if x is not None), None)) is None:
                return None
            blanks = (like.new_zeros(len(part.targets), *like.shape[1:]) for part in parts)
            return torch.cat([y if x is None else x for x, y in zip(given, blanks, strict=True)])

        columns = [(p.targets, widen(p.sources), widen(p.weights), p.offsets) for p in parts]
        targets, sources, weights, offsets = map(torch.cat, zip(*columns, strict=True))
        return Links(targets, sources, weights, offsets, optional("driven"), optional("velocities"))

    def following_drive(self) -> "Links":
        """A copy of this wall or inlet, whose velocity the flow's `drive` multiplies."""
        velocities = None if self.velocities is None else self.velocities.flip(1)
        still = torch.zeros_like(self.offsets)
        return replace(self, offsets=still, driven=self.offsets, velocities=velocities)

    def to(self, like: Tensor) -> "Links":
        """A copy on the device of `like`, and in its precision."""
        tensors = {name: x for name, x in vars(self).items() if x is not None}
        kinds = {name: like.dtype if x.is_floating_point() else None for name, x in tensors.items()}
        return Links(**{name: x.to(like.device, kinds[name]) for name, x in tensors.items()})

    def apply(self, post: Tensor, streamed: Tensor, drive: Tensor | float = 1.0) -> Tensor:
        """The `streamed` field with the rules applied to `post`. Both are `(..., cells * q)`."""
        like = (post.device, post.dtype)
        offsets = self.offsets if self.driven is None else self.offsets + drive * self.driven
        values = (self.weights.to(*like) * post[..., self.sources]).sum(-1) + offsets.to(*like)
        return streamed.index_copy(-1, self.targets.to(post.device), values)
