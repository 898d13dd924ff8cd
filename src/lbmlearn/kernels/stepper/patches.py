"""What streaming by a constant shift gets wrong: the grid's edges and the flow's boundaries."""

from typing import NamedTuple

import numpy as np

from lbmlearn.kernels.stepper.layout import Layout
from lbmlearn.lbm.boundaries import Links


class Rules(NamedTuple):
    """`Links` on addresses in memory, which have a row for each parity."""

    targets: np.ndarray
    bounds: np.ndarray
    """The `sources` and `weights` of each target lie between two of these."""
    sources: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    driven: np.ndarray


class Patches(NamedTuple):
    wraps: np.ndarray
    """The copies over the periodic edges, from `list_wraps`."""
    links: Rules
    """The boundaries' rules, which overwrite what has streamed."""
    ghosts: Rules
    """The ghosts' rules, which overwrite the velocity before the collision reads it."""


def list_links(layout: Layout, links: Links | None, centre: np.ndarray) -> Rules:
    """The `links` as rules for a field stored as `f - centre`, by the parity of a step."""
    q, w = layout.lattice.q, layout.lattice.w.numpy()

    def arrived(flat: np.ndarray) -> np.ndarray:
        return layout.homes[:, flat % q] + layout.index(flat // q)

    targets, sources, weights, offsets, driven = _columns(links)
    offsets = offsets + ((weights * centre[sources % q]).sum(1) - centre[targets % q])
    used = weights != 0
    # The spare lanes are held at rest, so that they stay physical.
    spare = (layout.homes[:, None, :] + layout.spare()[:, None]).reshape(2, -1)
    rest = np.resize(w - centre, spare.shape[1])
    return Rules(
        targets=_unsigned(np.c_[arrived(targets), spare]),
        bounds=_unsigned(np.r_[0, used.sum(1), np.zeros_like(rest, int)].cumsum()),
        sources=sent_addresses(layout, sources[used]),
        weights=weights[used],
        offsets=np.r_[offsets, rest],
        driven=np.r_[driven, 0 * rest],
    )


def list_ghosts(layout: Layout, ghosts: Links | None, starts: np.ndarray) -> Rules:
    """The `ghosts` as rules of one parity, for the velocity whose rows begin at `starts`."""
    targets, sources, weights, offsets, driven = _columns(ghosts)
    used = weights != 0
    bounds = _unsigned(np.r_[0, used.sum(1)].cumsum())
    targets, sources = (velocity_addresses(layout, x, starts) for x in (targets, sources[used]))
    return Rules(targets[None], bounds, sources[None], weights[used], offsets, driven)


def sent_addresses(layout: Layout, flat: np.ndarray) -> np.ndarray:
    """Where these post-collision populations lie, by the parity that their step reaches."""
    cells, i = np.divmod(flat, layout.lattice.q)
    return _unsigned(layout.homes[:, i] + layout.index(cells) + layout.shifts[i])


def velocity_addresses(layout: Layout, flat: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Where these values of a flattened velocity with its halo lie, if its rows have `starts`."""
    *cells, component = np.unravel_index(flat, (*np.add(layout.shape, 2), layout.lattice.d))
    return _unsigned(starts[component] + np.tensordot(layout.strides, np.subtract(cells, 1), 1))


def _columns(links: Links | None) -> list[np.ndarray]:
    if links is None:
        return [np.zeros(0, int), np.zeros((0, 1), int), np.zeros((0, 1)), np.zeros(0), np.zeros(0)]
    driven = 0 * links.offsets if links.driven is None else links.driven
    reals = (x.double() for x in (links.weights, links.offsets, driven))
    return [x.numpy() for x in (links.targets, links.sources, *reals)]


def _unsigned(addresses: np.ndarray) -> np.ndarray:
    """The addresses as unsigned, which spares each look-up Numba's test for a negative index."""
    return np.ascontiguousarray(addresses, np.uint64)
