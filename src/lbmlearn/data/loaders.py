"""What the card of an operator can say of pairs that come from a user's own loader."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

import torch
from torch.utils.data import DataLoader, IterableDataset

from lbmlearn.data.checks.fluid import Fluid
from lbmlearn.data.checks.whole import Defects, better_orders
from lbmlearn.data.pairs import Pairs
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import Lattice, viscosity
from lbmlearn.lbm.orders import Storage
from lbmlearn.operators.operator import Operator
from lbmlearn.operators.validity import VISCOSITY_LIMIT

DESCRIBED_PAIRS = 50_000
"""The number of a loader's first pairs that give the operator its range."""


def preview(loader: Iterable[Any]) -> Pairs | None:
    """The first pairs of `loader`, read without changing what it yields later. None for a stream,
    which may not be read twice."""
    if isinstance(getattr(loader, "dataset", loader), Iterator | IterableDataset):
        return None
    with ExitStack() as held:
        held.enter_context(torch.random.fork_rng(devices=[]))
        owners = (loader, getattr(loader, "sampler", None))
        for generator in filter(None, (getattr(owner, "generator", None) for owner in owners)):
            held.callback(generator.set_state, generator.get_state())
        if isinstance(loader, DataLoader) and loader.persistent_workers:  # they serve the fit
            unbatched: Any = {"sampler": loader.sampler, "batch_size": None}
            order = {"batch_sampler": loader.batch_sampler} if loader.batch_sampler else unbatched
            loader = DataLoader(loader.dataset, collate_fn=loader.collate_fn, **order)
        batches = map(Pairs.from_batch, loader)
        first = next(batches)
        return Pairs.join([first, *itertools.islice(batches, DESCRIBED_PAIRS // len(first))])


def describe(pairs: Pairs, operator: Operator) -> dict[str, Any]:
    """The card's entries for an operator that is trained on pairs like these."""
    lattice, pairs = operator.lattice, pairs.to("cpu")
    _check(pairs, lattice)
    if (pairs.tau is None) != (operator.card.tau_range is None):
        raise InputError("a batch must be (pre, post, tau) with tau_range, and (pre, post) without")
    u_max, neq_max = pairs.extent(lattice)
    return {
        "teacher": None,
        "data": {"name": "loader"},
        "tau": _tau(pairs, operator) if pairs.tau is None else operator.tau,
        "u_max": u_max,
        "neq_max": neq_max,
    }


def _check(pairs: Pairs, lattice: Lattice) -> None:
    if (count := pairs.pre.shape[1]) != lattice.q:
        raise InputError(f"a pair has {count} populations, and {lattice.name} {lattice.q}")
    both = torch.cat([pairs.pre, pairs.post], 1)
    if len(broken := (~both.isfinite().all(1)).nonzero()):
        raise InputError(f"pair {int(broken[0])} of the loader has a population that is not finite")
    if not (both > 0).all():
        raise InputError("some populations are not positive. Are they stored minus their weights?")
    if orders := better_orders(Storage.choose(lattice), pairs):
        raise InputError(
            f"the loader's populations are in the order of {' or '.join(orders)}, and not in "
            f'lbmlearn\'s. Reorder them, or use PairDataModule("file", order="{orders[0]}", ...)'
        )


def _tau(pairs: Pairs, operator: Operator) -> float:
    """The tau of the pairs' shear stress. The operator's own stands unless they contradict it."""
    measured = Fluid.of(operator.lattice, pairs).estimate_tau(pairs)
    own = operator.calibration.tau if operator.calibration else operator.tau
    if own is None or measured is None:
        if not (tau := own or measured):
            raise InputError(
                "the pairs' shear stress gives no tau. State it in make_operator(tau=...)"
            )
        return tau
    agrees = abs(viscosity(measured) / viscosity(own) - 1) <= VISCOSITY_LIMIT
    is_stated_for_noise = operator.calibration and Defects.of(operator.lattice, pairs).noisy
    return own if agrees or is_stated_for_noise else measured
