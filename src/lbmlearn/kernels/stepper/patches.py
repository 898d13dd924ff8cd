"""What streaming by a constant shift gets wrong: the grid's edges and the flow's boundaries."""

from typing import NamedTuple

import numpy as np

from lbmlearn.kernels.stepper.layout import Layout
from lbmlearn.lbm.boundaries import Links


class Patches(NamedTuple):
    """Values that overwrite what arrived. Addresses have a row for each parity that is reached.

    The first `targets` are copies of `originals`. Each of the others is its offset, plus the drive
    times its `driven`, plus the weighted `sources` between two of `bounds`.
    """

    targets: np.ndarray
    originals: np.ndarray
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
    free = ~np.isin(wrapped, targets)
    plain = (weights[:, 0] == 1) & ~weights[:, 1:].any(1) & (offsets == 0) & (driven == 0)
    copies = arrived(np.r_[wrapped[free], targets[plain]])
    originals = sent(np.r_[origins[free], sources[plain, 0]])

    # The spare lanes are held at rest, so that they stay physical.
    spare = (layout.homes[:, None, :] + layout.spare()[:, None]).reshape(2, -1)
    rest = np.resize(layout.lattice.w.numpy(), spare.shape[1])
    used = (weights != 0) & ~plain[:, None]
    counts = np.r_[0, used[~plain].sum(1), np.zeros_like(rest, int)]
    return Patches(
        targets=_unsigned(np.c_[copies, arrived(targets[~plain]), spare]),
        originals=_unsigned(originals),
        bounds=_unsigned(counts.cumsum()),
        sources=_unsigned(sent(sources[used])),
        weights=weights[used],
        offsets=np.r_[offsets[~plain], rest],
        driven=np.r_[driven[~plain], 0 * rest],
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
