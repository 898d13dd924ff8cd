"""The programs of one step, put together from the pieces that `lbm.solver.step` calls."""

import functools

import torch
from torch import Tensor

from lbmlearn.kernels.codegen.frame import SUMS
from lbmlearn.kernels.ir import Program, is_long, optimise, replay, trace
from lbmlearn.lbm.forcing import exact_difference
from lbmlearn.lbm.lattice import Lattice


@functools.cache
def survey(lattice: Lattice, with_velocity: bool) -> Program:
    """Counts the unphysical cells, and may give the `velocity` that neighbours will read."""

    def cell(f: Tensor) -> dict[str, Tensor]:
        velocity = {"velocity": lattice.velocity(f)} if with_velocity else {}
        return velocity | {SUMS: _unphysical(lattice, f)}

    return optimise(trace(cell, {"f": (lattice.q,)}))


@functools.lru_cache(maxsize=32)
def collide(collision: Program, lattice: Lattice, forced: bool, bounded: bool) -> Program:
    """Gives `post`. Unless a survey comes before it anyway, it counts the unphysical cells too."""
    shapes = {name: (len(group),) for name, group in collision.inputs.items()}
    local = "around" not in shapes
    if forced:
        shapes |= {"force": (lattice.d,), "drive": (1,)}
    if bounded and not local:
        shapes["interior"] = (1,)

    def cell(**inputs: Tensor) -> dict[str, Tensor]:
        f = inputs["f"]
        if "interior" in inputs:
            around = inputs["around"].view(-1, lattice.d)
            inputs["around"] = around.where(inputs["interior"], around[len(around) // 2])
        post = replay(collision, **inputs)["post"]
        if forced:
            post = post + exact_difference(lattice, f, inputs["drive"] * inputs["force"])
        return {"post": post} | ({SUMS: _unphysical(lattice, f)} if local else {})

    program = trace(cell, shapes)
    return program if is_long(collision) else optimise(program)


def _unphysical(lattice: Lattice, f: Tensor) -> Tensor:
    return torch.where(lattice.headroom(f), 0.0, 1.0)
