"""Pairs from the fluid cells of a running flow."""

import logging
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources.base import SOURCES, Request, Source
from lbmlearn.data.splits import Splits
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.flows import build_flow
from lbmlearn.lbm.scales import mach_warnings
from lbmlearn.lbm.solver import rollout
from lbmlearn.memory import require_memory
from lbmlearn.registry import Count

log = logging.getLogger(__name__)

_TRAIN_UNTIL, _VALIDATE_UNTIL = 0.7, 0.85


@SOURCES.register("simulation")
class FlowPairs(Source):
    """The teacher runs `flow`. The first 70% of the run trains, 15% validates and the last 15%
    tests. A size is an upper bound: no cell is drawn twice at one time."""

    irregular = True

    def __init__(
        self,
        *,
        flow: dict[str, Any],
        size: Count = 100_000,
        validation_size: Count = 2_000,
        test_size: Count = 10_000,
    ) -> None:
        self.flow, self.sizes = flow, (size, validation_size, test_size)

    def load(self, request: Request) -> Splits[Pairs]:
        if request.tau_range:
            raise InputError("tau_range needs data=synthetic: a flow has one tau")
        tau = None if request.estimate_tau else request.teacher.tau
        flow = build_flow(self.flow, request.teacher.lattice, tau)
        teacher = request.teacher.at_tau(flow.scales.tau)
        require_memory(4 * flow.lattice.q * sum(self.sizes), f"data.size={self.sizes[0]}")
        log.info("Sampling %s with %s: %s", flow.name, teacher.name, flow.scales)
        for note in flow.setup.notes:
            log.info("%s", note)
        for warning in (*flow.setup.warnings, *mach_warnings(flow.scales.speed)):
            log.warning("%s", warning)

        # A steady flow stops when it will, so a first run finds the times and a second samples.
        stepper = make_stepper(flow, teacher, request.engine)
        scout = rollout(flow, stepper, progress=True)
        if scout.diverged:
            raise InputError(
                f"collision={teacher.name} diverges on this flow at step {scout.steps + 1}"
            )
        share = scout.times / scout.steps
        parts = (share > _TRAIN_UNTIL).long() + (share > _VALIDATE_UNTIL).long()
        if not (counts := parts.bincount(minlength=3)).all():
            raise InputError(f"flow.steps={flow.steps} is too short to split by time")
        part_at = dict(zip(scout.times.tolist(), parts.tolist(), strict=True))
        drawn: list[list[Tensor]] = [[], [], []]

        def sample(time: int, f: Tensor) -> None:
            part, cells = part_at[time], f[flow.fluid]
            rng = np.random.default_rng((time, request.seed if part < 2 else 0))
            wanted = min(len(cells), math.ceil(self.sizes[part] / counts[part]))
            drawn[part].append(cells[rng.choice(len(cells), wanted, replace=False)])

        def pairs(part: int) -> Pairs:
            pre = torch.cat(drawn[part])
            pre = pre[np.random.default_rng(part).permutation(len(pre))[: self.sizes[part]]]
            return Pairs(pre, teacher(pre))

        rollout(flow, stepper, watch=sample, progress=True)
        return Splits(pairs(0), pairs(1), pairs(2), teacher.tau)
