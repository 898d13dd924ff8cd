"""The programs of one step, put together from the pieces that `lbm.step.step` calls.

They read and write the populations `f` as a `Precision` stores them.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from lbmlearn.kernels.codegen.frame import SUMS
from lbmlearn.kernels.ir import Program, is_long, optimise, replay, trace
from lbmlearn.kernels.ir.centring import centred
from lbmlearn.kernels.ir.rounding import rounded, suits_float32
from lbmlearn.lbm.block import marked
from lbmlearn.lbm.field import Precision
from lbmlearn.lbm.lattice import Lattice

_SLOW = 1e-6


@functools.lru_cache(maxsize=32)
def survey(
    function: Callable[[Lattice, Tensor], Tensor], lattice: Lattice, dtype: Precision
) -> Program:
    """Gives the `values` of `function` in each cell, and counts the unphysical cells."""

    def cell(f: Tensor) -> dict[str, Tensor]:
        return {"values": function(lattice, f), SUMS: _unphysical(lattice, f)}

    return optimise(_on_storage(trace(cell, {"f": (lattice.q,)}), lattice, dtype))


@functools.lru_cache(maxsize=32)
def collide(
    collision: Program, lattice: Lattice, dtype: Precision, masks: tuple[str, ...]
) -> Program:
    """Puts each post-collision population in the place of the opposite one.

    Unless a survey comes before it anyway, it counts the unphysical cells too. `masks` names
    those of the `Surroundings` that are given.
    """
    shapes = {name: (len(group),) for name, group in collision.inputs.items()}
    local = "around" not in shapes
    shapes |= dict.fromkeys(masks, (1,))

    def cell(**inputs: Tensor) -> dict[str, Tensor]:
        f = inputs["f"]
        if "interior" in inputs:
            around = inputs["around"].view(-1, lattice.d)
            inputs["around"] = around.where(inputs["interior"], around[len(around) // 2])
        if "plain" in inputs:
            inputs["around"] = marked(inputs["around"].view(1, -1, lattice.d), inputs["plain"])
        post = replay(collision, **inputs)["post"]
        return {"f": post[..., lattice.opposite]} | (
            {SUMS: _unphysical(lattice, f)} if local else {}
        )

    program = _on_storage(trace(cell, shapes), lattice, dtype)
    program = program if is_long(collision) else optimise(program)
    return (
        _conserving(program, lattice) if dtype == "float32" and suits_float32(program) else program
    )


def _on_storage(program: Program, lattice: Lattice, dtype: Precision) -> Program:
    rest = {"f": lattice.w.tolist()}
    return program if dtype == "float64" else centred(program, rest, rest)


def _conserving(program: Program, lattice: Lattice) -> Program:
    """The program with float32 weights that keep the mass and the momentum of a slow flow."""
    conserved = lattice.conserved.numpy()
    slow = _SLOW * (lattice.w.numpy() * conserved).T
    return rounded(program, "f", slow, conserved)


def _unphysical(lattice: Lattice, f: Tensor) -> Tensor:
    return torch.where(lattice.headroom(f), 0.0, 1.0)
