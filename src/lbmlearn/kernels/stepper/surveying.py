"""The compiled step for a closure on fields, whose network stays in torch."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from lbmlearn.kernels.lowering import surveyed_program_of, uniforms
from lbmlearn.kernels.stepper.stepper import CompiledStepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.field import Precision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.stepper import Progress


class SurveyingStepper(CompiledStepper):
    """A compiled stepper that gives the cells the collision's `survey` before each step.

    So a network may read as far as it likes, and the rest of the step is still machine code.
    """

    def __init__(self, flow: Flow, collision: Collision, dtype: Precision = "float64") -> None:
        flow.require_memory()
        self._collision, self._surroundings = collision, flow.surroundings(collision)
        seen, weights = self._seen(flow.lattice.w.repeat(*flow.shape, 1), 0.0), list[Tensor]()
        program = surveyed_program_of(collision, seen.shape[-1], weights)
        read = partial(uniforms, collision, weights)
        super().__init__(flow, program, read, dtype, inputs={"seen": seen})

    def _run_to(self, last: int, progress: Progress) -> int:
        time = self._now()
        while time < last and self.time is not None:
            seen = self._seen(self.whole(), self.flow.drive(time)).numpy()
            cells = np.ascontiguousarray(seen, self.dtype)
            self._exchange(self._starts["seen"], slice(None), cells, inward=True)
            time = super()._run_to(time + 1, progress)
        return time

    @torch.no_grad()
    def _seen(self, f: Tensor, drive: float) -> Tensor:
        u = self._collision.lattice.velocity(f)
        return self._collision.survey(f, u, self._surroundings, drive)
