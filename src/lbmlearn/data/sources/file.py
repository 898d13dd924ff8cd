"""Pairs from the user's own solver, or from molecular dynamics."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from lbmlearn.data.checks import whole
from lbmlearn.data.checks.fluid import Fluid
from lbmlearn.data.checks.rows import FINDINGS, Cause, Screen, colliding, totals, unusable
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.readers.dump import Dump, find_steps
from lbmlearn.data.readers.table import FileLayout
from lbmlearn.data.sources.base import SOURCES, Request, Source
from lbmlearn.data.splits import Splits
from lbmlearn.errors import InputError, blaming
from lbmlearn.lbm.collisions.smagorinsky import Smagorinsky
from lbmlearn.lbm.lattice import viscosity
from lbmlearn.lbm.orders import Order, Storage
from lbmlearn.registry import Count

log = logging.getLogger(__name__)

Share = Annotated[float, Field(gt=0, lt=0.5)]

_FEWEST_PAIRS = 10
_CHECKED_PAIRS = 50_000
_MOST_HELD_OUT = 50_000
_BLOCK = 16_384


@SOURCES.register("file")
class File(Source):
    """Pairs from a user's files, split alike for every seed. `held_out` is the share for
    validation, and as much again for testing."""

    taught = False
    irregular = True

    def __init__(
        self,
        *,
        path: Path,
        solver: str | None = None,
        order: Order = "paper",
        pre_key: str = "f_pre",
        post_key: str = "f_post",
        post_path: Path | None = None,
        axis: int | None = None,
        shifted: bool = False,
        swap: bool = False,
        post_opposite: bool = False,
        mask: Path | None = None,
        mask_key: str = "solid",
        drop_bad: bool = False,
        check: bool = True,
        held_out: Share = 0.1,
        size: Count | None = None,
    ) -> None:
        self.path, self.steps = path, find_steps(path, post_path, mask)
        self.storage, self.where = (solver, order, shifted), (pre_key, post_key, axis)
        self.swap, self.mask_key, self.drop_bad, self.check = swap, mask_key, drop_bad, check
        self.post_opposite, self.held_out, self.size = post_opposite, held_out, size

    def load(self, request: Request) -> Splits[Pairs]:
        if request.tau_range:
            raise InputError("tau_range needs data=synthetic: a file holds pairs of one tau")
        lattice = request.teacher.lattice
        storage = Storage.choose(lattice, *self.storage, prefix="data.")
        layout = FileLayout(lattice.q, *self.where)
        dump = Dump(self.steps, layout, self.mask_key)
        if dump.flat and layout.axis is None:
            log.info(
                "The files are flat streams, and are read cell by cell. "
                "data.axis=0 reads them population by population"
            )
        stored = _Stored(dump, storage, self.swap, self.post_opposite)
        with blaming(f"data.path={self.path}"):
            rows = _shuffled(self._good_rows(dump, stored))
            sample = stored[rows[:_CHECKED_PAIRS]]
            fluid = Fluid.of(lattice, colliding(lattice, sample))
            if not self.check:
                fluid = fluid.without_force()
            whole.describe(fluid, sample, len(rows))
            teacher = _subgrid_model(fluid, fluid.unforced(sample))
            tau = _choose_tau(request, fluid.estimate_tau(fluid.unforced(sample)))
        count = min(math.ceil(self.held_out * len(rows)), _MOST_HELD_OUT)
        parts = (rows[2 * count :][: self.size], rows[count : 2 * count], rows[:count])
        train, validation, test = (stored.gather(part, fluid) for part in parts)
        return Splits(train, validation, test, tau, teacher)

    def _good_rows(self, dump: Dump, stored: "_Stored") -> Tensor:
        """A mistake in the whole dump makes single rows look bad, so it is named before them."""
        rows = torch.from_numpy(np.flatnonzero(~dump.masked))
        if dump.masked.any():
            log.info("The mask is not zero in %d cells. They are left out", dump.masked.sum())
        _require_enough(rows)
        if self.check and dump.flat:
            whole.check_cell_width(stored.raw.pre, stored.raw.post)
        if self.check:
            whole.check_shift(stored.storage, stored.raw.pre[_sample(rows)])
        causes = torch.cat([unusable(block) for block in stored.blocks(rows)])
        if self.check and (usable := causes == Cause.NONE).sum() >= _FEWEST_PAIRS:
            causes[usable] = _screen(stored, rows[usable])
        good = rows[causes == Cause.NONE]
        if self.check and len(good) >= _FEWEST_PAIRS:
            whole.check(stored.storage, stored[_sample(good)], self.post_opposite)
        findings = "\n".join(
            f"{len(bad)} of {len(rows)} pairs {finding}: {dump.name_rows(bad.numpy())}"
            for cause, finding in FINDINGS.items()
            if len(bad := rows[causes == cause])
        )
        if findings and not self.drop_bad:
            raise InputError(
                f"some pairs are no fluid collision.\n{findings}\n"
                "data.drop_bad=true leaves them out, and data.mask=FILE the cells that you mark"
            )
        if findings:
            log.warning("These are no fluid collision, and are left out:\n%s", findings)
        _require_enough(good)
        return good


class _Stored:
    """A dump's rows in lbmlearn's storage, made a block at a time: memory holds two copies."""

    def __init__(self, dump: Dump, storage: Storage, swap: bool, post_opposite: bool) -> None:
        sides = (dump.post, dump.pre) if swap else (dump.pre, dump.post)
        self.raw, self.storage = Pairs(*map(torch.from_numpy, sides)), storage
        self.post_places = storage.lattice.opposite if post_opposite else slice(None)

    def __getitem__(self, rows: Tensor) -> Pairs:
        block = self.raw[rows]
        post = self.storage.restore(block.post)[:, self.post_places]
        return Pairs(self.storage.restore(block.pre), post)

    def blocks(self, rows: Tensor) -> Iterator[Pairs]:
        return (self[part] for part in rows.split(_BLOCK))

    def gather(self, rows: Tensor, fluid: Fluid) -> Pairs:
        pairs = Pairs(*torch.empty(2, len(rows), self.storage.lattice.q, dtype=torch.float64))
        for target, block in zip(pairs.split(_BLOCK), self.blocks(rows), strict=True):
            target.pre.copy_(block.pre)
            target.post.copy_(fluid.unforced(block).post)
        return pairs


def _screen(stored: _Stored, rows: Tensor) -> Tensor:
    causes = Screen(stored.storage.lattice, stored[_sample(rows)]).causes(stored.blocks(rows))
    density = stored.raw.pre.sum(-1)[rows] + stored.storage.offset.sum()
    return causes.masked_fill(totals(density), Cause.TOTAL)


def _shuffled(rows: Tensor) -> Tensor:
    return torch.from_numpy(np.random.default_rng(0).permutation(rows.numpy()))


def _sample(rows: Tensor) -> Tensor:
    count = min(len(rows), _CHECKED_PAIRS)
    return rows[np.random.default_rng(0).choice(len(rows), count, replace=False)]


def _require_enough(rows: Tensor) -> None:
    if len(rows) < _FEWEST_PAIRS:
        raise InputError(f"it has {len(rows)} usable pairs, and {_FEWEST_PAIRS} are the least")


def _subgrid_model(fluid: Fluid, pairs: Pairs) -> dict[str, Any] | None:
    """Smagorinsky's collision as the teacher, if the pairs show an eddy viscosity. Beside BGK, even
    an exact copy would seem too viscous."""
    if (eddy := fluid.eddy_viscosity(pairs)) is None:
        return None
    constant = float(f"{eddy.constant:.7g}")
    log.info(
        "The viscosity grows with the strain rate, as Smagorinsky's does with a constant of %.4g. "
        "So tau is that at rest, and the benchmarks compare with that collision, not with BGK",
        constant,
    )
    return {"name": Smagorinsky.name, "constant": constant}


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
