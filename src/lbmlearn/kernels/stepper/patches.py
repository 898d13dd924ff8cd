"""What streaming by a constant shift gets wrong: the grid's edges and the flow's boundaries."""

from typing import NamedTuple

import numpy as np

from lbmlearn.kernels.stepper.layout import Layout
from lbmlearn.lbm.boundaries import Links


class Patches(NamedTuple):
    """Values that overwrite what arrived. Addresses have a row for each parity that is reached."""

    wrapped: np.ndarray
    """Where a population streams in over an edge. Each is a copy of one of `originals`."""
    originals: np.ndarray
    populations: np.ndarray
    """Where the copies of each population start, and where the last end."""
    targets: np.ndarray
    """As in `Links`. The `sources` and `weights` of each lie between two of `bounds`."""
    bounds: np.ndarray
    sources: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    driven: np.ndarray


def list_patches(layout: Layout, links: Links | None) -> Patches:
    q = layout.lattice.q

    def arrived(flat: np.ndarray) -> np.ndarray:
        return layout.homes[:, flat % q] + layout.index(flat // q)

    def sent(flat: np.ndarray) -> np.ndarray:
        return arrived(flat) + layout.shifts[flat % q]

    targets, sources, weights, offsets, driven = _columns(links)
    wrapped, origins = _periodic(layout)
    free, used = ~np.isin(wrapped, targets), weights != 0
    # The spare lanes are held at rest, so that they stay physical.
    spare = (layout.homes[:, None, :] + layout.spare()[:, None]).reshape(2, -1)
    rest = np.resize(layout.lattice.w.numpy(), spare.shape[1])
    return Patches(
        wrapped=_unsigned(arrived(wrapped[free])),
        originals=_unsigned(sent(origins[free])),
        populations=_unsigned(np.searchsorted(wrapped[free] % q, np.arange(q + 1))),
        targets=_unsigned(np.c_[arrived(targets), spare]),
        bounds=_unsigned(np.r_[0, used.sum(1), np.zeros_like(rest, int)].cumsum()),
        sources=_unsigned(sent(sources[used])),
        weights=weights[used],
        offsets=np.r_[offsets, rest],
        driven=np.r_[driven, 0 * rest],
    )


def list_halo(layout: Layout, starts: np.ndarray) -> np.ndarray:
    """Targets and originals, `(2, n)`, that wrap each of these rows around into its halo."""
    outside = _shell(tuple(n + 2 for n in layout.shape)) - 1
    indices = np.stack([outside, outside % layout.shape]) @ layout.strides
    return _unsigned((starts[:, None] + indices[:, None, :]).reshape(2, -1))


def _periodic(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The populations that stream in over an edge and whence they come, as in a flattened field."""
    shape, q, edge = layout.shape, layout.lattice.q, _shell(layout.shape)
    pairs = []
    for i, velocity in enumerate(layout.lattice.velocities):
        cells = edge[((edge < velocity) | (edge - velocity >= shape)).any(1)]
        ends = (np.ravel_multi_index(x.T, shape, "wrap") for x in (cells, cells - velocity))
        pairs.append([q * end + i for end in ends])
    targets, origins = np.concatenate(pairs, 1)
    return targets, origins


def _shell(shape: tuple[int, ...]) -> np.ndarray:
    """The coordinates of a grid's outermost cells."""
    outermost = np.ones(shape, bool)
    outermost[(slice(1, -1),) * len(shape)] = False
    return np.argwhere(outermost)


def _columns(links: Links | None) -> list[np.ndarray]:
    if links is None:
        return [np.zeros(0, int), np.zeros((0, 1), int), np.zeros((0, 1)), np.zeros(0), np.zeros(0)]
    driven = 0 * links.offsets if links.driven is None else links.driven
    reals = (x.double() for x in (links.weights, links.offsets, driven))
    return [x.numpy() for x in (links.targets, links.sources, *reals)]


def _unsigned(addresses: np.ndarray) -> np.ndarray:
    """It spares each look-up Numba's test for a negative index."""
    return np.ascontiguousarray(addresses, np.uint64)
