"""A program as statements on one array `r`, in the syntax of C or of Fortran."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lbmlearn.export.routine import Precision
from lbmlearn.kernels.ir import Block, Node, Program, blocks, is_long

ARGUMENTS = {"f": "pre", "around": "around", "geometry": "geometry", "tau": "tau"}
"""What the generated code calls each group of inputs."""

_WORTH_A_LOOP = 32  # operands in a block of a long program


@dataclass(frozen=True)
class Syntax:
    """Templates for `str.format`. Arrays count from 0."""

    element: str
    """The template of an array's element, from its name and an index."""
    assignment: str
    loop: tuple[str, str]
    """The opening line, of a `counter` that runs up to `last`, and the closing one."""
    expressions: Mapping[str, str]
    """The template of each operation but `sum`."""
    suffix: str
    """The ending that gives a real literal its precision."""
    dtype: Precision

    def literal(self, value: float) -> str:
        """A number beyond the precision's range becomes the nearest one inside it."""
        limits = np.finfo(self.dtype)
        size = np.clip(abs(value), float(limits.tiny), float(limits.max)) if value else 0.0
        return f"{'-' if value < 0 else ''}{limits.dtype.type(size)!s}{self.suffix}"

    def sum(self, terms: Iterable[tuple[float, str]], bias: float) -> str:
        parts = [
            f"{'-' if weight < 0 else '+'} "
            + (x if abs(weight) == 1 else f"{self.literal(abs(weight))} * {x}")
            for weight, x in terms
        ]
        if bias or not parts:
            parts.insert(0, self.literal(bias))
        return " ".join(parts).removeprefix("+ ")


@dataclass(frozen=True)
class ConstantTable:
    """A constant array that the statements read."""

    real: bool
    literals: tuple[str, ...]


class FunctionBody:
    """A line for each node. In a long program, such as a dense network, loops over tables."""

    def __init__(self, program: Program, syntax: Syntax) -> None:
        self.syntax = syntax
        self.tables: dict[ConstantTable, str] = {}
        """The name of each table of constants. The images of a group average share theirs."""
        self.counters: set[str] = set()
        self.size = len(program.nodes)
        steps = blocks(program) if is_long(program) else []
        inputs = [number for group in program.inputs.values() for number in group]
        running = np.concatenate([inputs, *(step.nodes for step in steps)])
        self._places = running.argsort() if steps else np.arange(self.size)
        self.lines = list(self._statements(program, steps))

    def _statements(self, program: Program, steps: list[Block]) -> Iterator[str]:
        assign, element = self.syntax.assignment.format, self.syntax.element.format
        for group, numbers in program.inputs.items():
            for index, number in enumerate(numbers):
                value = "tau" if group == "tau" else element(ARGUMENTS[group], index)
                yield assign(self._value(number), value)

        def written_out(numbers: Iterable[int]) -> Iterator[str]:
            for number in numbers:
                if (node := program.nodes[number]).op != "input":
                    yield assign(self._value(number), self._expression(node))

        if not steps:
            yield from written_out(range(self.size))
        for step in steps:
            looped = step.args.size >= _WORTH_A_LOOP
            yield from self._loops(step) if looped else written_out(step.nodes)
        for index, number in enumerate(program.outputs["post"]):
            yield assign(element("post", index), self._value(number))

    def _value(self, number: int) -> str:
        return self.syntax.element.format("r", self._places[number])

    def _expression(self, node: Node) -> str:
        args = map(self._value, node.args)
        if node.op == "sum":
            return self.syntax.sum(zip(node.weights, args, strict=True), node.bias)
        return self.syntax.expressions[node.op].format(*args)

    def _loops(self, step: Block) -> list[str]:
        """`i` counts the nodes and `k` their terms. With `i` innermost, the sums vectorise."""
        count, terms = step.args.shape
        target = self._values(step.nodes, "i")

        def each(expression: str) -> list[str]:
            return self._loop("i", count, [self.syntax.assignment.format(target, expression)])

        if step.op != "sum":
            operands = (self._values(column, "i") for column in step.args.T)
            return each(self.syntax.expressions[step.op].format(*operands))
        term = f"{count} * k + i"
        weight = self._entry(step.weights.T, term)
        x = self._values(step.args[0], "k") if step.is_matrix else self._values(step.args.T, term)
        start = each(self._entry(step.bias, "i"))
        return start + self._loop("k", terms, each(f"{target} + {weight} * {x}"))

    def _loop(self, counter: str, count: int, body: list[str]) -> list[str]:
        self.counters.add(counter)
        opening, closing = self.syntax.loop
        indented = (f"    {line}" for line in body)
        return [opening.format(counter=counter, last=count - 1), *indented, closing]

    def _values(self, numbers: np.ndarray, index: str) -> str:
        places = self._places[numbers.ravel()]
        if (places == places[0]).all():
            place = str(places[0])
        elif (np.diff(places) == 1).all():
            place = f"{places[0]} + {index}"
        else:
            place = self._entry(places, index)
        return self.syntax.element.format("r", place)

    def _entry(self, values: np.ndarray, index: str) -> str:
        real = values.dtype.kind == "f"
        spell: Callable[..., str] = self.syntax.literal if real else str
        table = ConstantTable(real, tuple(map(spell, values.ravel().tolist())))
        name = self.tables.setdefault(table, f"t{len(self.tables)}")
        return self.syntax.element.format(name, index)
