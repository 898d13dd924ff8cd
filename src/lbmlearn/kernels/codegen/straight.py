"""A short program as one instruction after another, with its values in registers."""

import itertools
from collections import Counter

import numpy as np

from lbmlearn.kernels.codegen.frame import SUMS, Frame
from lbmlearn.kernels.codegen.lanes import REGISTER_LANES, Lanes, Value
from lbmlearn.kernels.ir import Node, Program
from lbmlearn.kernels.ir.rounding import suits_float32
from lbmlearn.kernels.jit import aligned_zeros

_CHAIN = 6  # terms: a longer sum is cut in two, so that its halves need not wait for each other

_Term = tuple[float, int]


def write(program: Program, uniform: frozenset[str], storage: str) -> Frame:
    arithmetic = storage if suits_float32(program) else "float64"
    lanes = REGISTER_LANES * 8 // np.dtype(arithmetic).itemsize
    frame = Frame(program, uniform, lanes, storage, arithmetic)
    writer = _Writer(frame)
    varying = {number for name in frame.streams_in for number in program.inputs[name]}
    operations = [(n, node) for n, node in enumerate(program.nodes) if node.op != "input"]
    for number, node in operations:
        if varying.intersection(node.args):
            varying.add(number)
        elif node.args:  # the same for all cells, so it is done before their loop
            writer.compute(number, node)
    with frame.cells():
        for number, node in operations:
            if number in varying:
                writer.compute(number, node)
        results = {name: list(map(writer.value, group)) for name, group in program.outputs.items()}
        for name in frame.streams_out:
            for index, result in enumerate(results[name]):
                frame.output(name, index, result)
        for index, result in enumerate(results.get(SUMS, ())):
            frame.add_to_sums(index * lanes, result)
    return frame


class _Writer:
    """A stream is read where it is first needed. A constant or a uniform input is read wherever
    it is needed, as an operand in memory, and so takes no register."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.lanes, program = frame, frame.lanes, frame.program
        self.values: dict[int, Value] = {}
        self.places = {
            number: (name, index)
            for name, group in program.inputs.items()
            for index, number in enumerate(group)
        }
        constants = (x for node in program.nodes for x in (node.bias, *node.weights))
        self.constants = {x: index for index, x in enumerate(dict.fromkeys(constants))}
        terms = (zip(node.weights, node.args, strict=False) for node in program.nodes)
        self.repeats = Counter(itertools.chain(*terms))
        self.table = frame.table(_as_vectors(list(self.constants), self.lanes))

    def compute(self, number: int, node: Node) -> None:
        if node.op == "sum":
            terms = list(zip(node.weights, node.args, strict=True))
            self.values[number] = self._sum(terms, node.bias)
        else:
            self.values[number] = getattr(self.lanes, node.op)(*map(self.value, node.args))

    def value(self, number: int) -> Value:
        if number in self.values:
            return self.values[number]
        if number not in self.places:
            return self._constant(self.frame.program.nodes[number].bias)
        name, index = self.places[number]
        loaded = self.frame.input(name, index)
        return loaded if name in self.frame.uniform else self.values.setdefault(number, loaded)

    def _constant(self, value: float) -> Value:
        return self.lanes.load(self.table, self.lanes.count * self.constants[value])

    def _sum(self, terms: list[_Term], bias: float = 0.0) -> Value:
        lanes = self.lanes
        if len(terms) > _CHAIN:
            half = len(terms) // 2
            return lanes.add(self._sum(terms[:half], bias), self._sum(terms[half:]))
        if bias:
            total = self._constant(bias)
        else:
            (weight, first), *terms = sorted(terms, key=self._suits_the_start, reverse=True)
            total = self.value(first)
            total = total if weight == 1 else lanes.mul(self._constant(weight), total)
        for weight, arg in terms:
            if abs(weight) == 1:
                total = (lanes.add if weight == 1 else lanes.sub)(total, self.value(arg))
            else:
                total = lanes.multiply_add(self._constant(weight), self.value(arg), total)
        return total

    def _suits_the_start(self, term: _Term) -> tuple[bool, int, bool]:
        """A weight of 1 costs nothing there, and a term of several sums is scaled only once. A
        product is better fused into a later step."""
        weight, arg = term
        if weight == 1:
            return True, 0, self.frame.program.nodes[arg].op != "mul"
        return False, self.repeats[term], False


def _as_vectors(constants: list[float], lanes: Lanes) -> np.ndarray:
    """The constants repeated in every lane, since AVX2 has no operand that repeats a value.

    A constant that guards a division stays above zero in float32.
    """
    table = aligned_zeros(len(constants) * lanes.count, lanes.dtype)
    sizes = np.abs(constants).clip(np.finfo(lanes.dtype).tiny)
    table[:] = (np.sign(constants) * sizes).repeat(lanes.count)
    return table
