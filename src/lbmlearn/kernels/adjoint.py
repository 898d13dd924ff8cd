"""Steps of a flow on the compiled engine that autograd can differentiate.

A step is sparse matrices between programs of one cell. The backward pass is the transpose of each
matrix and the `pullback` of each program, so a step keeps nothing but its populations. The weights
are inputs of the programs, so the same machine code serves every update.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbmlearn.kernels.codegen.frame import SUMS
from lbmlearn.kernels.codegen.kernel import Kernel, kernel_of
from lbmlearn.kernels.ir import Program, optimise, trace
from lbmlearn.kernels.ir.derivative import pullback
from lbmlearn.kernels.lowering import flatten, forced, program_of, require_blocks, wall_program_of
from lbmlearn.kernels.sparse import SparseStep, cells_of, planes_of
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.lattice import Lattice

Planes = Mapping[str, np.ndarray]
"""The inputs of a program by name: `(components, cells)`, or `(components,)` if uniform."""

_UNIFORM = ("parameters", "tau", "drive")


class Pointwise:
    """A `program` with the output `post` on planes, and its gradient by the inputs `varied` and by
    its `parameters`."""

    def __init__(self, program: Program, *varied: str) -> None:
        self._varied = [name for name in varied if name in program.inputs]
        self._outputs = len(program.outputs["post"])
        self._forward, self._backward = _forward_and_backward(program, tuple(self._varied))

    def __call__(self, inputs: Planes) -> np.ndarray:
        post = np.empty((self._outputs, inputs[self._varied[0]].shape[1]))
        self._forward(self._forward.pointers(**_groups(inputs), post=post), post.shape[1])
        return post

    def backward(self, inputs: Planes, by_post: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        by_inputs = {f"by_{name}": np.empty_like(inputs[name]) for name in self._varied}
        pointers = self._backward.pointers(**_groups(inputs), by_post=by_post, **by_inputs)
        return list(by_inputs.values()), self._backward(pointers, by_post.shape[1])


class AdjointRun:
    """Advances single fields of `flow`, with whatever weights `collision` has at each call."""

    def __init__(self, flow: Flow, collision: Collision) -> None:
        require_blocks(collision)
        lattice, self._sparse = flow.lattice, SparseStep(flow, flow.surroundings(collision))
        self._weights: tuple[list[Tensor], list[Tensor]] = [], []
        program = program_of(collision, lattice, tau_input=True, parameters=self._weights[0])
        self._fixed = dict[str, np.ndarray]()
        if flow.forcing:
            self._fixed["force"] = planes_of(flow.forcing.field.expand(*flow.shape, -1))
        self._collide = Pointwise(forced(program, flow.forcing), "f", "around")
        self._velocity = Pointwise(_velocity(lattice), "f") if collision.reach else None
        self._wall = None
        if self._sparse.geometry is not None:
            self._wall = Pointwise(wall_program_of(collision, self._weights[1]), "around")

    def __call__(self, f: Tensor, tau: float, drives: Sequence[float]) -> Tensor:
        """The populations `(*shape, q)` after a step for each of `drives`."""
        return _Steps.apply(f, *map(flatten, self._weights), self, tau, drives)

    def step(self, f: np.ndarray, weights: Sequence[np.ndarray], uniform: Planes) -> np.ndarray:
        cells, walls = self._inputs(f, weights, uniform)
        post = self._collide(cells)
        if self._wall:
            self._sparse.add_terms(post, self._wall(walls))
        return self._sparse.stream(post, uniform["drive"])

    def step_back(
        self, f: np.ndarray, weights: Sequence[np.ndarray], uniform: Planes, by_next: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The gradients by `f` and by the `weights`, from that by the next populations."""
        sparse, (cells, walls) = self._sparse, self._inputs(f, weights, uniform)
        by_post = sparse.stream.transposed(by_next)
        (by_f, *by_around), by_bulk = self._collide.backward(cells, by_post)
        if not self._velocity:
            return by_f, [by_bulk, np.zeros(0)]
        by_u, by_wall = sparse.around.transposed(*by_around), np.zeros(0)
        if self._wall:
            (by_rows,), by_wall = self._wall.backward(walls, sparse.terms_of(by_post))
            by_u += sparse.beside_walls.transposed(by_rows)
        return by_f + self._velocity.backward({"f": f}, by_u)[0][0], [by_bulk, by_wall]

    def _inputs(
        self, f: np.ndarray, weights: Sequence[np.ndarray], uniform: Planes
    ) -> tuple[Planes, Planes]:
        """The inputs of the collision's program, and those of its wall term."""
        sparse, drive = self._sparse, uniform["drive"]
        cells = {"f": f, "parameters": weights[0], **uniform, **self._fixed}
        if not self._velocity:
            return cells, {}
        cells["around"] = sparse.around(u := self._velocity({"f": f}), drive)
        if sparse.geometry is None:
            return cells, {}
        walls = {"around": sparse.beside_walls(u, drive), "geometry": sparse.geometry}
        return cells, {**walls, "parameters": weights[1], **uniform}


class _Steps(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, f: Tensor, bulk: Tensor, wall: Tensor, run: AdjointRun, tau: float,
        drives: Sequence[float],
    ) -> Tensor:  # fmt: skip
        ctx.run, ctx.weights = run, [bulk.detach().numpy(), wall.detach().numpy()]
        ctx.uniforms = [{"tau": np.array([tau]), "drive": np.array([x])} for x in drives]
        states = [planes_of(f)]
        for uniform in ctx.uniforms:
            states.append(run.step(states[-1], ctx.weights, uniform))
        ctx.save_for_backward(*map(torch.from_numpy, states[:-1]))
        return cells_of(states[-1], f.shape)

    @staticmethod
    def backward(ctx: Any, by_last: Tensor) -> tuple[Tensor | None, ...]:
        by_f, totals = planes_of(by_last, spare=0), [np.zeros_like(x) for x in ctx.weights]
        for f, uniform in reversed(list(zip(ctx.saved_tensors, ctx.uniforms, strict=True))):
            by_f, by_weights = ctx.run.step_back(f.numpy(), ctx.weights, uniform, by_f)
            totals = list(map(np.add, totals, by_weights))
        return cells_of(by_f, by_last.shape), *map(torch.from_numpy, totals), None, None, None


def _groups(inputs: Planes) -> dict[str, Any]:
    return {name: [x] if name in _UNIFORM else x for name, x in inputs.items()}


@functools.lru_cache(maxsize=8)
def _forward_and_backward(program: Program, varied: tuple[str, ...]) -> tuple[Kernel, Kernel]:
    backward = pullback(program)
    outputs = {f"by_{name}": backward.outputs[f"by_{name}"] for name in varied}
    outputs[SUMS] = backward.outputs.get("by_parameters", ())
    backward = optimise(dataclasses.replace(backward, outputs=outputs))
    return kernel_of(program, *_UNIFORM), kernel_of(backward, *_UNIFORM)


@functools.cache
def _velocity(lattice: Lattice) -> Program:
    return optimise(trace(lambda f: {"post": lattice.velocity(f)}, {"f": (lattice.q,)}))
