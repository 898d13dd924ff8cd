"""Pairs from the user's own solver, or from molecular dynamics."""

import logging
import math
from pathlib import Path
from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from lbmlearn.data import checks
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.readers import Layout, Table, arrays, text
from lbmlearn.data.sources import SOURCES, Request, Source
from lbmlearn.data.splits import Splits
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import Lattice, viscosity
from lbmlearn.lbm.orders import Order, permutation
from lbmlearn.registry import Count

log = logging.getLogger(__name__)

Share = Annotated[float, Field(gt=0, lt=0.5)]

_FEWEST_PAIRS = 10
_CHECKED_PAIRS = 50_000
_MOST_HELD_OUT = 50_000
_BLOCK = 65_536


@SOURCES.register("file")
class File(Source):
    """The split is the same for every seed. `held_out` is the share for validation, and as much
    again for testing."""

    taught = False

    def __init__(
        self,
        *,
        path: Path,
        order: Order = "paper",
        pre_key: str = "f_pre",
        post_key: str = "f_post",
        post_path: Path | None = None,
        axis: int | None = None,
        shifted: bool = False,
        swap: bool = False,
        drop_bad: bool = False,
        check: bool = True,
        held_out: Share = 0.1,
        size: Count | None = None,
    ) -> None:
        for key, file in (("path", path), ("post_path", post_path)):
            if file is not None and not file.is_file():
                raise InputError(f"data.{key}={file} is not a file")
        self.path, self.order, self.where = path, order, (pre_key, post_key, axis, post_path)
        self.shifted, self.swap, self.drop_bad, self.check = shifted, swap, drop_bad, check
        self.held_out, self.size = held_out, size

    def load(self, request: Request) -> Splits[Pairs]:
        if request.tau_range:
            raise InputError("tau_range needs data=synthetic: a file holds pairs of one tau")
        lattice = request.teacher.lattice
        order = permutation(lattice, self.order, "data.order")
        try:
            table = self._read(Layout(lattice.q, *self.where))
            sides = (table.post, table.pre) if self.swap else (table.pre, table.post)
            stored = Pairs(*map(torch.from_numpy, sides))
            rows = self._usable_rows(table, stored, lattice.w[order])
            if self.check:
                checks.check_order(lattice, stored[rows[:_CHECKED_PAIRS]], order)
            count = min(math.ceil(self.held_out * len(rows)), _MOST_HELD_OUT)
            parts = (rows[2 * count :][: self.size], rows[count : 2 * count], rows[:count])
            sample = _gather(stored, rows[:_CHECKED_PAIRS], order)
            if self.check:
                checks.check_direction(lattice, sample)
            _describe(lattice, sample, len(rows))
            tau = _choose_tau(request, checks.estimate_tau(lattice, sample))
        except InputError as error:
            raise InputError(f"data.path={self.path}: {error}") from None
        train, validation, test = (_gather(stored, part, order) for part in parts)
        return Splits(train, validation, test, tau)

    def _read(self, layout: Layout) -> Table:
        suffix = self.path.suffix.lower()
        if suffix in arrays.SUFFIXES:
            return arrays.read_arrays(self.path, layout)
        if suffix not in text.SUFFIXES:
            known = ", ".join(arrays.SUFFIXES + text.SUFFIXES)
            raise InputError(f"its format is unknown; the name must end in one of {known}")
        if layout.post_path:
            raise InputError("data.post_path is for arrays. A text file holds both pre and post")
        return text.read_text(self.path, layout)

    def _usable_rows(self, table: Table, stored: Pairs, weights: Tensor) -> Tensor:
        """The numbers of the good rows, shuffled. Adds the weights to shifted populations."""
        if self.shifted:
            stored.pre.add_(weights)
            stored.post.add_(weights)
        elif (stored.pre[:: len(stored) // _CHECKED_PAIRS + 1] < 0).double().mean() > 0.1:
            raise InputError(
                "many populations are negative, as when they are stored minus their weights. "
                "If they are, set data.shifted=true"
            )
        good = np.ones(len(stored), bool)
        for side in (stored.pre.numpy(), stored.post.numpy()):
            good &= (side.min(-1, initial=np.inf) > 0) & (side.max(-1, initial=0) < np.inf)
        if len(bad := np.flatnonzero(~good)):
            finding = (
                f"{len(bad)} of {len(good)} pairs have a population that is missing, not finite "
                f"or not positive: {table.name_rows(bad)}"
            )
            if not self.drop_bad:
                raise InputError(f"{finding}. data.drop_bad=true leaves them out")
            log.warning("%s. They are left out", finding)
        if good.sum() < _FEWEST_PAIRS:
            raise InputError(f"it has {good.sum()} usable pairs, and {_FEWEST_PAIRS} are the least")
        return torch.from_numpy(np.random.default_rng(0).permutation(np.flatnonzero(good)))


def _gather(stored: Pairs, rows: Tensor, order: Tensor) -> Pairs:
    """These rows in the lattice's order, a block at a time, so that memory holds two copies."""
    pre, post = torch.empty(2, len(rows), len(order), dtype=torch.float64)
    for start in range(0, len(rows), _BLOCK):
        block = stored[rows[start : start + _BLOCK]]
        pre[start : start + _BLOCK, order], post[start : start + _BLOCK, order] = (
            block.pre,
            block.post,
        )
    return Pairs(pre, post)


def _describe(lattice: Lattice, sample: Pairs, count: int) -> None:
    rho, defects = sample.pre.sum(-1), checks.Defects.of(lattice, sample)
    log.info(
        "Read %d pairs: density %.4g to %.4g, speed up to %.3g, non-equilibrium part up to %.3g",
        *(count, rho.min(), rho.max(), *lattice.extent(sample.pre)),
    )
    log.info(
        "%s: a collision changes mass by %.2g and momentum by %.2g of the density (RMS)",
        *(
            "The pairs are noisy" if defects.noisy else "The laws hold",
            defects.mass,
            defects.momentum,
        ),
    )


def _choose_tau(request: Request, estimate: float | None) -> float:
    if request.estimate_tau:
        if estimate is None:
            raise InputError("its shear stress gives no tau above 1/2. State it with tau=...")
        log.info("Estimated tau=%.7g from the shear stress", estimate)
        return estimate
    stated = request.teacher.tau
    if estimate and abs(viscosity(estimate) / viscosity(stated) - 1) > 0.1:
        log.warning("tau is set to %g, but the pairs suggest tau=%.4g", stated, estimate)
    return stated
