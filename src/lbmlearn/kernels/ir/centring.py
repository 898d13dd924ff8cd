"""Rewrite a program for inputs and outputs that are small deviations from known values.

A float32 population holds 7 digits, and a slow flow begins in the third. So each value is split
into its centre, which it has in a fluid at rest, and its deviation. The centres are added up here,
in float64, and the new program works on the deviations.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lbmlearn.kernels.ir.graph import Graph
from lbmlearn.kernels.ir.program import Node, Program

Centres = Mapping[str, Sequence[float]]
"""The value about which each number of a group is stored. For other groups it is zero."""

_ROUND_OFF = 1e-14
_SMALLEST_DIVISOR = 1e-4  # a centre below it only guards a division, and the deviation outgrows it


class _Split(NamedTuple):
    """`whole = centre + deviation`, where those two are nodes. Often only one of them is used."""

    centre: float
    deviation: int
    whole: int


def centred(program: Program, inputs: Centres, outputs: Centres) -> Program:
    """The program that maps `input - centre` to `output - centre`."""
    graph, values = Graph(), list[_Split]()
    for name, group in program.inputs.items():
        centres = inputs.get(name, [0.0] * len(group))
        numbers = graph.input(name, len(group))
        values += [_around(graph, *pair) for pair in zip(centres, numbers, strict=True)]
    for node in program.nodes[len(values) :]:
        values.append(_split(graph, node, [values[arg] for arg in node.args]))

    def less(centre: float, number: int) -> int:
        return graph.sum([(1.0, values[number].deviation)], _total(values[number].centre, -centre))

    return graph.program(
        {
            name: list(map(less, outputs.get(name, [0.0] * len(group)), group))
            for name, group in program.outputs.items()
        }
    )


def _split(graph: Graph, node: Node, args: Sequence[_Split]) -> _Split:
    if node.op == "sum":
        terms = list(zip(node.weights, args, strict=True))
        centre = _total(node.bias, *(weight * arg.centre for weight, arg in terms))
        return _around(graph, centre, graph.sum((weight, arg.deviation) for weight, arg in terms))
    whole = graph.apply(node.op, *(arg.whole for arg in args))
    if node.op == "mul" and all(arg.centre for arg in args):
        a, b = args
        parts = [(1.0, graph.apply("mul", a.deviation, b.whole)), (a.centre, b.deviation)]
        return _Split(a.centre * b.centre, graph.sum(parts), whole)
    if node.op == "reciprocal" and abs((x := args[0]).centre) > _SMALLEST_DIVISOR:
        deviation = graph.scale(-1 / x.centre, graph.apply("mul", x.deviation, whole))
        return _Split(1 / x.centre, deviation, whole)
    return _Split(0.0, whole, whole)


def _around(graph: Graph, centre: float, deviation: int) -> _Split:
    return _Split(centre, deviation, graph.sum([(1.0, deviation)], centre))


def _total(*terms: float) -> float:
    """Exactly zero where the terms cancel, so that a fluid at rest stays so."""
    return total if abs(total := sum(terms)) > _ROUND_OFF * sum(map(abs, terms)) else 0.0
