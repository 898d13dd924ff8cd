"""Reverse-mode differentiation, as a rewrite of one program into another."""

from collections import defaultdict

from lbmlearn.kernels.ir.graph import Graph, renumber
from lbmlearn.kernels.ir.program import Program


def pullback(program: Program) -> Program:
    """The program from the inputs and the gradient by each output to that by each input.

    The gradient by a group `x` is the group `by_x`. The new program computes what it needs of
    the old one again, so nothing has to be kept from the forward pass.
    """
    graph = Graph()
    outputs = renumber(program.outputs, graph.inline(program))
    pulls: dict[int, list[tuple[float, int]]] = defaultdict(list)
    inputs, count = dict(graph.inputs), len(graph.nodes)
    for name, group in outputs.items():
        for number, seed in zip(group, graph.input(f"by_{name}", len(group)), strict=True):
            pulls[number].append((1.0, seed))
    for number in reversed(range(count)):
        if pulls[number] and (node := graph.nodes[number]).op != "input":
            terms = _chain_rule(graph, number, graph.sum(pulls[number]))
            for arg, term in zip(node.args, terms, strict=True):
                pulls[arg].append(term)
    return graph.program(
        {f"by_{name}": [graph.sum(pulls[n]) for n in group] for name, group in inputs.items()}
    )


def _chain_rule(graph: Graph, result: int, by_result: int) -> list[tuple[float, int]]:
    """What the gradient by each of a node's arguments gains, as a weight and a node."""
    (op, args, weights, _), zero = graph.nodes[result], graph.constant(0)

    def times(factor: int) -> int:
        return graph.apply("mul", by_result, factor)

    def either(test: int) -> list[tuple[float, int]]:
        """Pass the gradient to the first of two nodes where `test` is positive, or else the
        second."""
        sides = (by_result, zero), (zero, by_result)
        return [(1.0, graph.apply("where", test, *side)) for side in sides]

    match op:
        case "sum":
            return [(weight, by_result) for weight in weights]
        case "mul":
            return [(1.0, times(other)) for other in reversed(args)]
        case "reciprocal":
            return [(-1.0, graph.apply("mul", times(result), result))]
        case "exp":
            return [(1.0, times(result))]
        case "log":
            return [(1.0, times(graph.apply("reciprocal", *args)))]
        case "sqrt":
            return [(0.5, times(graph.apply("reciprocal", result)))]
        case "where":
            return [(0.0, zero), *either(args[0])]
    sign = 1.0 if op == "min" else -1.0  # a tie goes to the first argument, as the value does
    return either(graph.sum(zip((sign, -sign), args, strict=True)))[::-1]
