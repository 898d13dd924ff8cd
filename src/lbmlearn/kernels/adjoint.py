"""A compiled collision that autograd can differentiate, for training through the solver.

The weights are inputs of its program, so the same machine code serves every update. The backward
pass is the program's `pullback`, so a step keeps nothing but its populations.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lbmlearn.kernels.codegen.frame import SUMS
from lbmlearn.kernels.codegen.kernel import Kernel, kernel_of
from lbmlearn.kernels.ir import NotCompilableError, Program, optimise
from lbmlearn.kernels.ir.derivative import pullback
from lbmlearn.kernels.lowering import flatten, program_of
from lbmlearn.lbm.collisions import Collide
from lbmlearn.lbm.lattice import LATTICES


class DifferentiableProgram:
    """`collide`, on a lattice of `q` velocities, with whatever weights it has at each call."""

    def __init__(self, collide: Collide, q: int) -> None:
        lattice = next(lattice for lattice in LATTICES.values() if lattice.q == q)
        self._parameters: list[Tensor] = []
        program = program_of(collide, lattice, parameters=self._parameters)
        if "around" in program.inputs:
            raise NotCompilableError("it covers no collision that reads its neighbours")
        self._kernels = _forward_and_backward(program)

    def __call__(self, f: Tensor) -> Tensor:
        weights = flatten(self._parameters)
        return _Collide.apply(f.reshape(-1, f.shape[-1]), weights, *self._kernels).view(f.shape)


@functools.lru_cache(maxsize=8)
def _forward_and_backward(program: Program) -> tuple[Kernel, Kernel]:
    backward = optimise(pullback(program))
    outputs = {"by_f": backward.outputs["by_f"], SUMS: backward.outputs.get("by_parameters", ())}
    backward = dataclasses.replace(backward, outputs=outputs)
    return kernel_of(program, "parameters"), kernel_of(backward, "parameters")


class _Collide(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, f: Tensor, weights: Tensor, forward: Kernel, backward: Kernel) -> Tensor:
        ctx.kernel = backward
        ctx.save_for_backward(f, weights)
        return _run(forward, weights, "post", f=_rows(f, forward, f[:1]))[0][: len(f)]

    @staticmethod
    def backward(ctx: Any, by_post: Tensor) -> tuple[Tensor, Tensor, None, None]:
        (f, weights), kernel = ctx.saved_tensors, ctx.kernel
        streams = {"f": _rows(f, kernel, f[:1]), "by_post": _rows(by_post, kernel, 0 * f[:1])}
        by_f, by_weights = _run(kernel, weights, "by_f", **streams)
        return by_f[: len(f)], by_weights, None, None


def _rows(cells: Tensor, kernel: Kernel, filler: Tensor) -> np.ndarray:
    """A row for each population, with the cell `filler` in the lanes that are left over."""
    rows = np.empty((cells.shape[1], len(cells) + -len(cells) % kernel.lanes))
    rows[:, : len(cells)], rows[:, len(cells) :] = (x.numpy(force=True).T for x in (cells, filler))
    return rows


def _run(kernel: Kernel, weights: Tensor, output: str, **rows: np.ndarray) -> tuple[Tensor, Tensor]:
    """The cells of the group `output`, and the sums."""
    rows[output] = result = np.empty_like(rows["f"])
    pointers = kernel.pointers(parameters=[weights.detach().numpy()], **rows)
    sums = kernel(pointers, result.shape[1])
    return torch.from_numpy(result.T.copy()), torch.from_numpy(sums)
