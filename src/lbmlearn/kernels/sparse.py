"""All that moves between cells in a step, as sparse matrices, whose transposes are its adjoint.

They act on planes `(components, cells)`. Spare cells fill each plane up to whole packs of lanes:
they copy the last true cell, and nothing reads them.
"""

import math

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from lbmlearn.kernels.codegen.lanes import PACK_LANES
from lbmlearn.lbm import block
from lbmlearn.lbm.boundaries import Links
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.step import stream
from lbmlearn.lbm.surroundings import Surroundings

_PAGE = 512  # values


def planes_of(field: Tensor, spare: float | None = None) -> np.ndarray:
    """A field `(*shape, components)` as planes, whose spare cells may hold the value `spare`."""
    cells = field.detach().flatten(0, -2).numpy().T
    planes = np.empty((len(cells), _padded(cells.shape[1])), cells.dtype)
    planes[:, : cells.shape[1]] = cells
    planes[:, cells.shape[1] :] = cells[:, -1:] if spare is None else spare
    return planes


def cells_of(planes: np.ndarray, shape: torch.Size) -> Tensor:
    """Planes as a field of `shape`, which ends on their components."""
    return torch.from_numpy(planes[:, : math.prod(shape[:-1])].T.copy()).view(shape)


class Affine:
    """A map from planes of the shape `inputs` to others, in two stages.

    First come some `values`: each is the input at that address, unless `links` replace it. These
    read the input at the addresses `read`, which are by default the values' own. The result holds
    the values `picked`, `(cells, components)`, times `factors` and plus `added`.
    """

    def __init__(
        self, inputs: tuple[int, int], values: Tensor, picked: Tensor, links: Links | None = None,
        read: Tensor | None = None, factors: Tensor | float = 1.0, added: Tensor | float = 0.0,
    ) -> None:  # fmt: skip
        count, values = values.numel(), values.flatten()
        rows, columns, weights = torch.arange(count), values, torch.ones(count, dtype=torch.float64)
        constants = torch.zeros(2, count, dtype=torch.float64)
        if links is not None:
            weights[links.targets] = 0
            sources = (values if read is None else read.flatten())[links.sources]
            rows = torch.cat([rows, links.targets.repeat_interleave(sources.shape[1])])
            columns = torch.cat([columns, sources.flatten()])
            weights = torch.cat([weights, links.weights.flatten()])
            constants[0, links.targets] = links.offsets.double()
            constants[1, links.targets] = 0 if links.driven is None else links.driven.double()
        matrix = sparse.csr_array((weights, (rows, columns)), (count, math.prod(inputs)))
        order, zeros = planes_of(picked), torch.zeros(picked.shape, dtype=torch.float64)
        scale = planes_of(zeros + factors)
        self._matrix = (sparse.diags_array(scale.ravel()) @ matrix[order.ravel()]).tocsr()
        self._matrix.eliminate_zeros()
        self._transposed = self._matrix.T.tocsr()
        fixed, driven = scale * constants.numpy()[:, order]
        self._fixed, self._driven = (
            fixed + planes_of(zeros + added),
            driven if driven.any() else None,
        )
        self._inputs = inputs

    def __call__(self, planes: np.ndarray, drive: np.ndarray) -> np.ndarray:
        result = (self._matrix @ planes.ravel()).reshape(self._fixed.shape)
        result += self._fixed if self._driven is None else self._fixed + drive * self._driven
        return result

    def transposed(self, by_result: np.ndarray) -> np.ndarray:
        """The gradient by the input, from that by the result."""
        return (self._transposed @ by_result.ravel()).reshape(self._inputs)


class SparseStep:
    """`stream` maps post-collision populations to the next ones. `around` maps the velocity to that
    in each cell's block, and `beside_walls` to that in each row of the `WallCells`, which have a
    `geometry`."""

    def __init__(self, flow: Flow, surroundings: Surroundings) -> None:
        lattice, d = flow.lattice, flow.lattice.d
        f, u = (_addresses(flow.shape, width) for width in (lattice.q, d))
        cells, each = _padded(math.prod(flow.shape)), torch.arange(f.numel()).view(-1, lattice.q)
        self.stream = Affine((lattice.q, cells), stream(lattice, f), each, flow.links, read=f)

        halo = block.with_halo(u)
        places = torch.arange(halo.numel()).view(halo.shape)
        blocks = torch.stack([block.shifted(places, x) for x in block.offsets(d)], -2)
        if surroundings.interior is not None:
            own = block.shifted(places, [0] * d)[..., None, :]
            blocks = blocks.where(surroundings.interior[..., None, None], own)
        marks = torch.zeros(blocks.shape, dtype=torch.float64)
        if surroundings.plain is not None:
            marks = block.marked(marks, surroundings.plain[..., None].double())
        picked, added = (x.reshape(-1, d * 3**d) for x in (blocks, marks))
        self.around = Affine((d, cells), halo, picked, surroundings.ghosts, added=added)

        self.geometry = None
        if walls := surroundings.walls:
            picked, signs = (
                walls.sources.flatten(1),
                walls.signs.expand_as(walls.sources).flatten(1),
            )
            self.beside_walls = Affine((d, cells), halo, picked, surroundings.ghosts, factors=signs)
            self.geometry, self._targets = (
                planes_of(walls.geometry),
                planes_of(f.flatten()[walls.targets]),
            )
            self._is_row = planes_of(
                torch.ones(len(walls.targets), 1, dtype=torch.float64), spare=0
            )

    def add_terms(self, post: np.ndarray, terms: np.ndarray) -> None:
        """Add the wall term of each row to its cell's populations, in place."""
        np.add.at(post.reshape(-1), self._targets.ravel(), (terms * self._is_row).ravel())

    def terms_of(self, by_post: np.ndarray) -> np.ndarray:
        """The gradient by the wall terms, from that by the populations."""
        return by_post.take(self._targets) * self._is_row


def _padded(cells: int) -> int:
    """The length of a plane. At a whole number of pages, all planes would share one cache set."""
    length = cells + -cells % PACK_LANES
    return length if length % _PAGE else length + PACK_LANES


def _addresses(shape: tuple[int, ...], width: int) -> Tensor:
    """Where each value of a field `(*shape, width)` lies in its flattened planes."""
    cells = math.prod(shape)
    return torch.arange(cells).view(*shape, 1) + _padded(cells) * torch.arange(width)
