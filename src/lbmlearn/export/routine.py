"""An operator's program, as another solver calls it: in its order, storage and precision."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import torch
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.kernels import collapse
from lbmlearn.kernels.ir import NotCompilableError, Program, is_long, optimise, replay, trace
from lbmlearn.kernels.ir.graph import Graph
from lbmlearn.kernels.lowering import program_of
from lbmlearn.lbm.orders import Storage
from lbmlearn.operators.correction import CorrectedClosure
from lbmlearn.operators.operator import Operator

Precision = Literal["float64", "float32"]

_CANCELLED = 1e-15  # a constant below this is the round-off of weights that cancel


@dataclass(frozen=True)
class Routine:
    operator: Operator
    storage: Storage
    dtype: Precision = "float64"
    tau_input: bool = False
    """Whether it takes tau at run time, or else holds `operator.tau`."""
    tolerance: float = collapse.TOLERANCE
    """The bound on the terms that are dropped from a network of products."""

    @cached_property
    def program(self) -> Program:
        """The program from `f`, `around` at a reach of 1, and `tau` if it is an input, to
        `post`."""
        operator, storage = self.operator, self.storage
        try:
            own = program_of(
                operator, operator.lattice, tau_input=self.tau_input, tolerance=self.tolerance
            )
        except NotCompilableError as error:
            name = operator.network.name
            others = ". It runs as ONNX and in lettuce" if operator.reach > 1 else ""
            raise InputError(f"network={name} cannot be exported: {error}{others}") from None

        def collide(f: Tensor, **others: Tensor) -> dict[str, Tensor]:
            if "around" in others and isinstance(operator, CorrectedClosure):
                cells = others["around"].unflatten(-1, (3**operator.lattice.d, -1))
                others["around"] = operator.channels.converted(cells, storage.restore)
            return {"post": storage.store(replay(own, f=storage.restore(f), **others)["post"])}

        shapes = {name: (len(group),) for name, group in own.inputs.items()}
        program = trace(collide, shapes)
        if storage.shifted and not is_long(program):
            program = optimise(_with_constants_last(program))
        if self.dtype == "float64" or "mass" not in operator.laws:
            return program
        return trace(partial(self._conserving, program), shapes)  # optimising would undo it

    @property
    def velocities(self) -> list[list[int]]:
        return self.operator.lattice.c[self.storage.order].long().tolist()

    def _conserving(self, program: Program, f: Tensor, **others: Tensor) -> dict[str, Tensor]:
        """Constants that are rounded to float32 gain or lose the same share of mass at every step.

        So measure what the collision changed, and take it back with factors that round to
        themselves: mass from the population at rest, and momentum from the two along each axis.
        """
        lattice = self.operator.lattice
        c = lattice.c[self.storage.order]
        shell = c.square().sum(1, keepdim=True)
        kept = 1 + lattice.d if "momentum" in self.operator.laws else 1
        moments = lattice.conserved[:kept, self.storage.order]
        carriers = torch.cat([shell == 0, (shell == 1) * c / 2], 1)[:, :kept]
        post = replay(program, f=f, **others)["post"]
        return {"post": post - (post - f) @ moments.T @ carriers.T}


def _with_constants_last(program: Program) -> Program:
    """Carry constants past the sums, and add them only where a value is needed whole.

    Adding `w` to `f - w` at the start would round away the digits that this storage is for.
    """
    graph = Graph()
    varying = [n for name, group in program.inputs.items() for n in graph.input(name, len(group))]
    constants = [0.0] * len(varying)

    def whole(number: int) -> int:
        return graph.sum([(1.0, varying[number])], constants[number])

    for op, args, weights, bias in program.nodes[len(varying) :]:
        if op == "sum":
            varying.append(graph.sum(zip(weights, (varying[arg] for arg in args), strict=True)))
            bias += sum(weight * constants[arg] for weight, arg in zip(weights, args, strict=True))
        else:
            varying.append(graph.apply(op, *map(whole, args)))
        constants.append(0.0 if args and abs(bias) < _CANCELLED else bias)
    return graph.program({"post": list(map(whole, program.outputs["post"]))})
