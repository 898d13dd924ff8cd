"""A short program as one instruction after another, with its values in registers."""

from collections.abc import Sequence

from lbmlearn.kernels.codegen.frame import Frame
from lbmlearn.kernels.codegen.lanes import REGISTER_LANES, Lanes, Value
from lbmlearn.kernels.ir import Node, Program

_CHAIN = 6  # terms: a longer sum is cut in two, so that its halves need not wait for each other


def write(program: Program, uniform: frozenset[str]) -> Frame:
    frame = Frame(program, uniform, REGISTER_LANES)
    lanes = frame.lanes
    places = {
        n: (name, index) for name, group in program.inputs.items() for index, n in enumerate(group)
    }
    values: dict[int, Value] = {}

    def value(number: int) -> Value:
        """A stream is read where it is first needed, and a uniform input wherever it is."""
        if number in values:
            return values[number]
        name, index = places[number]
        loaded = frame.input(name, index)
        return loaded if name in uniform else values.setdefault(number, loaded)

    def compute(numbers: Sequence[int]) -> None:
        for number in numbers:
            node = program.nodes[number]
            args = list(map(value, node.args))
            is_sum = node.op == "sum"
            values[number] = _sum(lanes, node, args) if is_sum else getattr(lanes, node.op)(*args)

    varying = {number for number, (name, _) in places.items() if name not in uniform}
    operations = range(len(places), len(program.nodes))
    for number in operations:
        if varying.intersection(program.nodes[number].args):
            varying.add(number)

    compute([number for number in operations if number not in varying])
    with frame.cells():
        compute([number for number in operations if number in varying])
        results = {name: list(map(value, group)) for name, group in program.outputs.items()}
        for name in frame.streams_out:
            for index, result in enumerate(results[name]):
                frame.output(name, index, result)
        for index, number in enumerate(frame.sums):
            frame.add_to_sums(index * lanes.count, value(number))
    return frame


def _sum(lanes: Lanes, node: Node, args: list[Value]) -> Value:
    terms = list(zip(node.weights, args, strict=True))
    if node.bias or not terms:
        terms.insert(0, (1.0, lanes.constant(node.bias)))
    return _terms(lanes, terms)


def _terms(lanes: Lanes, terms: list[tuple[float, Value]]) -> Value:
    if len(terms) > _CHAIN:
        half = len(terms) // 2
        return lanes.add(_terms(lanes, terms[:half]), _terms(lanes, terms[half:]))

    def is_free_start(term: tuple[float, Value]) -> tuple[bool, bool]:
        """A weight of 1 costs nothing there, and a product is better fused into a later step."""
        return term[0] == 1, getattr(term[1], "opname", "") != "fmul"

    (weight, total), *rest = sorted(terms, key=is_free_start, reverse=True)
    total = total if weight == 1 else lanes.mul(lanes.constant(weight), total)
    for weight, x in rest:
        if abs(weight) == 1:
            total = lanes.add(total, x) if weight == 1 else lanes.sub(total, x)
        else:
            total = lanes.multiply_add(lanes.constant(weight), x, total)
    return total
