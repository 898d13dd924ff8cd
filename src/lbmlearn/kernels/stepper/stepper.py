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
from lbmlearn.kernels.lowering import forced
from lbmlearn.kernels.stepper import loop, passes
from lbmlearn.kernels.stepper.faces import list_halos, list_wraps
from lbmlearn.kernels.stepper.layout import Layout
from lbmlearn.kernels.stepper.patches import Patches, list_ghosts, list_links
from lbmlearn.kernels.stepper.walls import bind_walls
from lbmlearn.lbm import block
from lbmlearn.lbm.collisions import Collide
from lbmlearn.lbm.field import (
    Field,
    Precision,
    Slabs,
    density_and_velocity,
    planes_of,
    to_storage,
)
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import Lattice
from lbmlearn.lbm.stepper import Progress, Stepper
from lbmlearn.lbm.surroundings import Surroundings

_WORK_PER_CALL = 2e9  # operations: Python sees a Ctrl-C several times a second
_WORK_PER_THREAD = 2e5  # below this a step is over before a second thread wakes
_BESIDE_THE_FIELD = 12  # float64 values a cell: its moments, and what is computed from them

Uniforms = Callable[[], Mapping[str, Tensor]]
"""Gives the present values of a collision's inputs `tau` and `parameters`, where it has them."""


class CompiledStepper(Stepper):
    """Advances a flow in place, on as many threads as torch uses. They do not change the result.

    A step overwrites the state before it. So after a blow-up the stepper goes back to the field
    that it loaded or last remembered, and runs from there to the last physical state.

    `collision` is the program of `source`. `inputs` are any further fields that it reads, by name.
    """

    engine = "compiled"

    def __init__(
        self,
        flow: Flow,
        collision: Program,
        uniforms: Uniforms = dict,
        dtype: Precision = "float64",
        surroundings: Surroundings | None = None,
        wall_term: tuple[Program, Uniforms] | None = None,
        source: Collide | None = None,
        inputs: Mapping[str, Tensor] | None = None,
    ) -> None:
        super().__init__(flow, source, dtype)
        lattice, forcing, reach = flow.lattice, flow.forcing, "around" in collision.inputs
        fields, constants = dict(inputs or {}), {"drive": torch.zeros(1)}
        if forcing:
            (constants if forcing.field.ndim == 1 else fields)["force"] = forcing.field
        around = surroundings or Surroundings()
        named = {"interior": around.interior, "plain": around.plain}
        masks = {name: mask[..., None] for name, mask in named.items() if mask is not None}
        fields |= masks
        self._read_uniforms = lambda: {**constants, **uniforms()}
        sizes = {name: value.numel() for name, value in self._read_uniforms().items()}

        program = passes.collide(forced(collision, forcing), lattice, dtype, tuple(masks))
        collide = kernel_of(program, *sizes, storage=dtype)
        velocity = self._surveyor(Lattice.velocity if reach else density_and_velocity)[0]
        self._kernels = collide, velocity  # their code lives as long as they do
        self._uniforms = {name: np.zeros(size, collide.dtype) for name, size in sizes.items()}
        lanes = max(collide.lanes, velocity.lanes)
        self._layout = layout = Layout(lattice, flow.shape, dtype, lanes, halo=reach)
        self._rest = to_storage(lattice, lattice.w, dtype).numpy()
        self._starts = starts = self._allocate(fields, lattice.d * reach)
        self._patches = Patches(
            list_wraps(layout, flow.links),
            list_links(layout, flow.links, lattice.w.numpy() - self._rest),
            list_ghosts(layout, around.ghosts, starts["values"]),
        )
        self._is_driven = bool(forcing) or self._patches.links.driven.any()

        work = math.prod(flow.shape) * (program.operations + 2 * lattice.q)
        self._steps_per_call = max(1, int(_WORK_PER_CALL / work))
        wanted = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)
        self.threads = max(1, min(wanted, int(work / _WORK_PER_THREAD)))
        self._team = self.threads if self.threads > 1 else None
        halos = np.zeros((0, 0, 6), np.int64)
        if reach:
            halos = list_halos(layout, starts["values"], layout.slabs(self.threads))
        self._sweep = loop.Sweep(*layout.runs(self.threads), halos)
        streams = {name: [self._memory[at:] for at in rows] for name, rows in starts.items()}
        self._collide = self._bind(collide, streams, counts=SUMS in program.outputs)
        self._velocity = self._bind(velocity, streams) if reach else None
        self._walls: loop.Walls | None = None
        self._inputs: list[tuple[dict[str, np.ndarray], Uniforms]]
        self._inputs = [(self._uniforms, self._read_uniforms)]
        if wall_term and around.walls:
            program, read = wall_term
            values = {name: np.zeros(value.numel()) for name, value in read().items()}
            self._wall_kernel = kernel = kernel_of(program, *values)
            self._walls = bind_walls(layout, around.walls, kernel, starts["values"], values)
            self._inputs.append((values, read))

        self._clock = np.array([loop.LOST])
        """The steps since `_loaded_at`. The loop keeps it, so it is right whatever interrupts."""
        self._loaded_at = 0
        self._origin: tuple[Field, int]
        self._surveyed: tuple[Tensor, bool] | None = None

    @property
    def time(self) -> int | None:
        return None if self._clock[0] == loop.LOST else self._loaded_at + int(self._clock[0])

    def load(self, field: Field, time: int = 0) -> None:
        self._clock[0], self._surveyed, homes = loop.LOST, None, self._layout.homes[0]
        for arrays, read in self._inputs:
            for name, value in read().items():
                arrays[name][:] = value.numpy(force=True)
        for planes, slab in field.slabs(self.dtype):
            self._exchange(homes, planes, np.ascontiguousarray(slab.numpy()), inward=True)
        self._memory[homes + self._layout.spare()[:, None]] = self._rest
        self._origin, self._loaded_at, self._clock[0] = (field, time), time, 0

    def remember(self, field: Field) -> None:
        self._origin = field, self._now()

    def run(self, steps: int, progress: Progress = int) -> int:
        first = self._now()
        reached = self._run_to(first + steps, progress)
        if steps and (self.time is None or not self.is_physical()):
            self.load(*self._origin)
            reached = self._run_to(reached - 1, int)
        return reached - first

    def stored(self) -> Slabs:
        for planes in planes_of(self.shape):
            shape = (planes.stop - planes.start, *self.shape[1:], self.lattice.q)
            slab = np.empty(shape, self.dtype)
            self._exchange(self._layout.homes[self._clock[0] % 2], planes, slab, inward=False)
            yield planes, torch.from_numpy(slab)

    def map(self, function: Callable[[Lattice, Tensor], Tensor]) -> Tensor:
        return self._moments()[0] if function is density_and_velocity else self._survey(function)[0]

    def is_physical(self) -> bool:
        return self._moments()[1]

    def _now(self) -> int:
        if self.time is None:
            raise RuntimeError("the stepper holds no state: load a field first")
        return self.time

    def _run_to(self, last: int, progress: Progress) -> int:
        """Returns `last`, whose state is unchecked, or the first step that is unphysical."""
        _set_numba_threads(self.threads)
        time = self._now()
        while time < last and self.time is not None:
            times = range(time, min(time + self._steps_per_call, last))
            drives, self._surveyed = np.zeros(len(times)), None
            if self._is_driven:
                drives[:] = list(map(self.flow.drive, times))
            time = self._loaded_at + loop.advance(
                self._memory, self._sweep, self._velocity, self._collide, self._patches,
                self._walls, self._uniforms["drive"], drives, self._clock, self._team,
            )  # fmt: skip
            progress(time - times.start)
        return time

    def _moments(self) -> tuple[Tensor, bool]:
        """The density and the velocity, and whether they are physical, computed once for a
        state."""
        self._surveyed = self._surveyed or self._survey(density_and_velocity)
        return self._surveyed

    def _surveyor(self, function: Callable[[Lattice, Tensor], Tensor]) -> tuple[Kernel, int]:
        program = passes.survey(function, self.lattice, self.dtype)
        return kernel_of(program, storage=self.dtype), len(program.outputs["values"])

    def _survey(self, function: Callable[[Lattice, Tensor], Tensor]) -> tuple[Tensor, bool]:
        """The values of `function`, and whether every cell is physical."""
        layout, (kernel, rows) = self._layout, self._surveyor(function)
        values = layout.allocate(rows)
        work = self._bind(kernel, {"values": [values[at:] for at in layout.start(np.arange(rows))]})
        _set_numba_threads(self.threads)
        sweep = self._sweep._replace(halos=self._sweep.halos[:0])
        unphysical = loop.survey(self._memory, sweep, work, self._clock[0] % 2, self._team)
        in_float64 = layout.view(values).astype(np.float64, copy=False)
        return torch.from_numpy(in_float64), not unphysical

    def _allocate(self, fields: dict[str, Tensor], velocities: int) -> dict[str, np.ndarray]:
        """Make the memory, and copy `fields` in. Returns where each stream but `f` starts."""
        layout, rows, starts = self._layout, self.lattice.q, {}
        sizes = {name: field.shape[-1] for name, field in fields.items()} | {"values": velocities}
        for name, size in sizes.items():
            starts[name] = layout.start(rows + np.arange(size))
            rows += size
        in_float64 = rows * layout.row * layout.dtype.itemsize / 8 / math.prod(self.shape)
        self.flow.require_memory((in_float64 + _BESIDE_THE_FIELD) / self.lattice.q)
        self._memory = layout.allocate(rows)
        for name, field in fields.items():
            cells = np.ascontiguousarray(
                field.expand(*self.shape, -1).numpy(force=True), self.dtype
            )
            self._exchange(starts[name], slice(None), cells, inward=True)
        offsets = np.array(block.offsets(self.lattice.d)) @ layout.strides
        return starts | {"around": (offsets[:, None] + starts["values"]).ravel()}

    def _bind(
        self, kernel: Kernel, streams: Mapping[str, list[np.ndarray]], counts: bool = True
    ) -> loop.Pass:
        groups = {**streams, **{name: [values] for name, values in self._uniforms.items()}}
        pointers = [
            kernel.pointers(f=[self._memory[at:] for at in homes], **groups)
            for homes in self._layout.homes
        ]
        scratch = kernel.scratch(self.threads).view(np.uint8)
        counters = counts * kernel.lanes * kernel.dtype.itemsize
        return loop.Pass(kernel.address, np.stack(pointers), scratch, counters)

    def _exchange(self, starts: np.ndarray, planes: slice, cells: np.ndarray, inward: bool) -> None:
        lines = self._layout.lines_in(planes)
        loop.exchange(
            self._memory, starts, lines, cells.reshape(len(lines), -1, len(starts)), inward
        )


def _set_numba_threads(count: int) -> None:
    """Numba's first call resets the OpenMP runtime that it shares with torch: undo that."""
    torch_threads = torch.get_num_threads()
    numba.set_num_threads(count)
    if torch.get_num_threads() != torch_threads:
        torch.set_num_threads(torch_threads)
