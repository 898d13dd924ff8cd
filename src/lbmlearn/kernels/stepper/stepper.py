"""Bind a collision's machine code to a flow."""

import math
from collections.abc import Callable, Mapping

import numba
import numpy as np
import torch
from torch import Tensor

from lbmlearn.kernels.codegen.frame import SUMS
from lbmlearn.kernels.codegen.kernel import Kernel, kernel_of
from lbmlearn.kernels.ir import Program
from lbmlearn.kernels.jit import aligned_zeros
from lbmlearn.kernels.stepper import loop, passes
from lbmlearn.kernels.stepper.layout import Layout
from lbmlearn.kernels.stepper.patches import list_halo, list_patches
from lbmlearn.lbm import block
from lbmlearn.lbm.flows import Flow

_WORK_PER_CALL = 2e9  # operations: Python sees a Ctrl-C several times a second
_WORK_PER_THREAD = 2e5  # below this a step is over before a second thread wakes

Uniforms = Callable[[], Mapping[str, Tensor]]
"""Gives the present values of a collision's inputs `tau` and `parameters`, where it has them."""


class CompiledStepper:
    """Advances a flow on as many threads as torch uses. The result does not depend on them."""

    engine = "compiled"

    def __init__(self, flow: Flow, collision: Program, uniforms: Uniforms = dict) -> None:
        lattice, force, reach = flow.lattice, flow.force, "around" in collision.inputs
        self._flow, self._read_uniforms = flow, uniforms
        self._uniforms = {name: np.zeros(value.numel()) for name, value in uniforms().items()}
        self._uniforms["drive"] = np.zeros(1)
        fields = {}
        if force is not None and force.ndim == 1:
            self._uniforms["force"] = np.array(force.tolist())
        elif force is not None:
            fields["force"] = force.expand(*flow.shape, -1)
        if reach and flow.interior is not None:
            fields["interior"] = flow.interior[..., None]

        program = passes.collide(collision, lattice, force is not None, "interior" in fields)
        self._kernels = (
            kernel_of(passes.survey(lattice, reach)),
            kernel_of(program, *self._uniforms),
        )
        self._layout = layout = Layout(lattice, flow.shape, self._kernels[1].lanes, halo=reach)
        starts = self._allocate(fields, lattice.d * reach)
        offsets = np.array(block.offsets(lattice.d)) @ layout.strides
        starts["around"] = (offsets[:, None] + starts["velocity"]).ravel()
        self._halo = list_halo(layout, starts["velocity"])
        self._patches = list_patches(layout, flow.links)
        self._is_driven = force is not None or self._patches.driven.any()

        work = math.prod(flow.shape) * (program.operations + 2 * lattice.q)
        self._steps_per_call = max(1, int(_WORK_PER_CALL / work))
        wanted = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)
        runs = layout.runs(wanted)
        self.threads = max(1, min(wanted, len(runs), int(work / _WORK_PER_THREAD)))
        self._survey = self._bind(self._kernels[0], starts, runs, counts=True)
        self._collide = self._bind(self._kernels[1], starts, runs, SUMS in program.outputs)

    def advance(self, f: Tensor, steps: int, time: int = 0) -> tuple[Tensor, int]:
        if f.shape != (shape := (*self._flow.shape, self._flow.lattice.q)):
            raise ValueError(f"expected populations of shape {shape}, got {tuple(f.shape)}")
        for name, value in self._read_uniforms().items():
            self._uniforms[name][:] = value.numpy(force=True)
        _set_numba_threads(self.threads)
        done = self._run(f, steps, time)
        if done and (done < steps or loop.run(self._survey, done % 2)):
            done = self._run(f, done - 1, time)  # there is one field, so go back to the start
        result = torch.from_numpy(np.empty(shape))  # NumPy asks for huge pages
        self._exchange(self._layout.homes[done % 2], result, inward=False)
        return result.to(f.device), done

    def _run(self, f: Tensor, steps: int, time: int) -> int:
        """Returns `steps`, or fewer if they lead to an unphysical state. The last is unchecked."""
        layout, done = self._layout, 0
        self._exchange(layout.homes[0], f, inward=True)
        self._memory[layout.homes[0] + layout.spare()[:, None]] = layout.lattice.w.numpy()
        for first in range(0, steps, self._steps_per_call):
            times = range(time + first, time + min(first + self._steps_per_call, steps))
            drives = np.zeros(len(times))
            if self._is_driven:
                drives[:] = list(map(self._flow.drive, times))
            done = loop.advance(
                self._memory, self._survey, self._halo, self._collide, self._patches,
                self._uniforms["drive"], drives, done,
            )  # fmt: skip
            if time + done < times.stop:
                break
        return done

    def _allocate(self, fields: dict[str, Tensor], velocities: int) -> dict[str, np.ndarray]:
        """Make the memory, and copy `fields` in. Returns where they and the velocity start."""
        rows, starts = self._layout.lattice.q, {}
        sizes = {name: field.shape[-1] for name, field in fields.items()} | {"velocity": velocities}
        for name, size in sizes.items():
            starts[name] = self._layout.start(rows + np.arange(size))
            rows += size
        self._memory = aligned_zeros(self._layout.size(rows))
        for name, field in fields.items():
            self._exchange(starts[name], field, inward=True)
        return starts

    def _bind(
        self, kernel: Kernel, starts: dict[str, np.ndarray], runs: np.ndarray, counts: bool
    ) -> loop.Pass:
        homes, pointers = self._layout.homes, []
        for parity in (0, 1):
            streams = starts | {"f": homes[parity], "post": homes[1 - parity] + self._layout.shifts}
            groups = {name: [self._memory[at:] for at in rows] for name, rows in streams.items()}
            groups |= {name: [values] for name, values in self._uniforms.items()}
            pointers.append(kernel.pointers(**groups))
        scratch = kernel.scratch(self.threads)
        return loop.Pass(kernel.address, np.stack(pointers), scratch, kernel.lanes * counts, runs)

    def _exchange(self, starts: np.ndarray, field: Tensor, inward: bool) -> None:
        lines = self._layout.lines
        cells = np.ascontiguousarray(field.numpy(force=True), np.float64)
        loop.exchange(
            self._memory, starts, lines, cells.reshape(len(lines), -1, len(starts)), inward
        )


def _set_numba_threads(count: int) -> None:
    """Numba's first call resets the OpenMP runtime that it shares with torch: undo that."""
    torch_threads = torch.get_num_threads()
    numba.set_num_threads(count)
    if torch.get_num_threads() != torch_threads:
        torch.set_num_threads(torch_threads)
