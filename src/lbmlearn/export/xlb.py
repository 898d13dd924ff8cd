"""An operator as the collision of XLB's stepper, on its JAX back end."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from lbmlearn.errors import InputError, import_extra
from lbmlearn.export.arrays import evaluate_blocks
from lbmlearn.export.hosts import RangeWatch, host_storage, host_surroundings, refuse_wall_term
from lbmlearn.export.routine import Precision, Routine
from lbmlearn.kernels.ir import Program, is_long
from lbmlearn.lbm import block
from lbmlearn.lbm.boundaries import Links
from lbmlearn.operators.operator import Operator

xlb, jax = import_extra("xlb", "xlb"), import_extra("jax", "xlb")
jnp = jax.numpy
_Stepper: Any = import_extra("xlb.operator.stepper", "xlb").IncompressibleNavierStokesStepper
_CONDITIONS = import_extra("xlb.operator.boundary_condition", "xlb")

_FUNCTIONS: dict[str, Any] = {
    "mul": jnp.multiply,
    "reciprocal": jnp.reciprocal,
    "max": jnp.maximum,
    "min": jnp.minimum,
    "where": lambda test, a, b: jnp.where(test > 0, a, b),
    "exp": jnp.exp,
    "log": jnp.log,
    "sqrt": jnp.sqrt,
    "add": jnp.add,
    "matmul": partial(jnp.matmul, precision="highest"),
    "join": lambda *arrays: jnp.concatenate(arrays, -1),
    "take": lambda array, indices: array[..., indices],
    "total": partial(jnp.sum, axis=-1),
}


class XlbStepper(_Stepper):
    """XLB's own stepper, with its boundary conditions, force and sharding, around `operator`.

    A step refuses an `omega` that the operator was not trained for, and warns once if the flow
    grows too fast for it. Under the caller's own `jax.jit` there are no values to look at.

    Args:
        operator: The result of `load` or `make_operator`.
        grid: XLB's grid, on which the populations are `(q, *shape)`.
        boundary_conditions: XLB's own.
        **options: The other arguments of XLB's stepper, such as `force_vector`.
    """

    def __init__(
        self, operator: Operator, grid: Any, boundary_conditions: Sequence[Any] = (), **options: Any
    ) -> None:
        if xlb.DefaultConfig.default_backend != xlb.ComputeBackend.JAX:
            raise InputError("XlbStepper needs xlb.init(default_backend=ComputeBackend.JAX, ...)")
        refuse_wall_term(operator, "XlbStepper")
        if not operator.reads_blocks:
            raise InputError(
                "XlbStepper gives an operator the velocity of its nearest neighbours, and this one "
                "reads more. It runs in lettuce and as ONNX"
            )
        super().__init__(grid, list(boundary_conditions), collision_type="BGK", **options)
        self.operator = copy.deepcopy(operator)
        storage = host_storage(operator.lattice, self.velocity_set.c.T.tolist())
        dtype: Precision = "float64" if self.compute_dtype == jnp.float64 else "float32"
        ranged = operator.card.tau_range is not None
        self._program = Routine(self.operator, storage, dtype, tau_input=ranged).program
        self._fluid = np.ones(grid.shape, bool)
        for condition in boundary_conditions:
            self._fluid[tuple(condition.indices)] = False
        masks = (self._fluid, *_walls(grid.shape, boundary_conditions))
        self._surroundings = host_surroundings(self.operator, *map(torch.from_numpy, masks))
        self._watch = RangeWatch(self.operator)
        if options.get("force_vector") is None:
            self.collision: Any = self._collide
        else:
            self.collision.collision_operator = self._collide

    def __call__(
        self, f_0: Any, f_1: Any, bc_mask: Any, missing_mask: Any, omega: Any, timestep: Any
    ) -> Any:
        if not isinstance(omega, jax.core.Tracer):
            self.operator.set_tau(1 / float(omega))
        if not isinstance(f_0, jax.core.Tracer):
            self._watch.step(lambda: (self._top_speed(f_0), 0.0))
        return self.jax_implementation(f_0, f_1, bc_mask, missing_mask, omega, timestep)

    def _top_speed(self, f: Any) -> float:
        _, u = self.macroscopic(f)
        return float(jnp.linalg.norm(u, axis=0).max(where=self._fluid, initial=0))

    def _collide(self, f: Any, feq: Any, rho: Any, u: Any, omega: Any) -> Any:
        inputs = {"f": f, "tau": jnp.full_like(rho, 1 / omega)}
        if self.operator.reach:
            inputs["around"] = self._around(u)
        return _evaluate(self._program, inputs)

    def _around(self, u: Any) -> Any:
        """The velocities of each cell's block, with the components first: `(3^d * d, *shape)`."""
        if u.shape[1:] != self._fluid.shape:
            raise InputError(
                "the operator reads its neighbours, so distribute stepper.stream, not the stepper"
            )
        d, interior = len(u), self._surroundings.interior
        if (ghosts := self._surroundings.ghosts) is None:
            cells = [jnp.roll(u, np.negative(step), range(1, 1 + d)) for step in block.offsets(d)]
        else:
            padded = _with_ghosts(u, ghosts)
            corners = ((0, *np.add(step, 1)) for step in block.offsets(d))
            cells = [jax.lax.slice(padded, x, np.add(x, u.shape)) for x in corners]
        if interior is not None and not interior.all():
            cells = [jnp.where(interior.numpy(), cell, u) for cell in cells]
        if (plain := self._surroundings.plain) is not None:
            cells[len(cells) // 2] = u.at[0].add(block.PLAIN * plain.numpy().astype(u.dtype))
        return jnp.concatenate(cells)


def _walls(shape: tuple[int, ...], conditions: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The solid cells of resting walls, and the fluid ones whose wall lies beyond the grid: XLB
    takes the cells of a halfway bounce-back as these, unless one lies off the grid's edges."""
    solid, rim = np.zeros(shape, bool), np.zeros(shape, bool)
    for condition in conditions:
        cells = np.zeros(shape, bool)
        cells[tuple(condition.indices)] = True
        if type(condition) is _CONDITIONS.FullwayBounceBackBC:
            solid |= cells
        elif type(condition) is _CONDITIONS.HalfwayBounceBackBC:
            (solid if cells[(slice(1, -1),) * len(shape)].any() else rim)[cells] = True
    return solid, rim


def _with_ghosts(u: Any, ghosts: Links) -> Any:
    """The velocity with a halo of ghosts across resting walls, with the components first."""
    padded = jnp.pad(u, [(0, 0), *[(1, 1)] * len(u)], "wrap")

    def places(flat: torch.Tensor) -> tuple[np.ndarray, ...]:
        *cell, component = np.unravel_index(flat.numpy(), (*padded.shape[1:], len(u)))
        return component, *cell

    weights = jnp.asarray(ghosts.weights.numpy(), u.dtype)
    return padded.at[places(ghosts.targets)].set((weights * padded[places(ghosts.sources)]).sum(-1))


def _evaluate(program: Program, inputs: dict[str, Any]) -> Any:
    """The program's output on fields `(n, *shape)`. XLA fuses the lines of a short program into its
    own kernel."""
    if not is_long(program):
        return jnp.stack(jnp.broadcast_arrays(*program.evaluate(inputs, _FUNCTIONS)["post"]))
    functions = _FUNCTIONS | {"constant": partial(jnp.asarray, dtype=inputs["f"].dtype)}
    cells = {name: jnp.moveaxis(field, 0, -1) for name, field in inputs.items()}
    return jnp.moveaxis(evaluate_blocks(program, cells, functions), -1, 0)
