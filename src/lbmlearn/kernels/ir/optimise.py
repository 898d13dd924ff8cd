"""Rewrite a program's sums so that it does the same in fewer operations."""

import functools
import heapq
import itertools
import math
import random
from collections import Counter, defaultdict
from collections.abc import Callable

from lbmlearn.kernels.ir.blocks import is_long
from lbmlearn.kernels.ir.graph import Graph, arrange, renumber
from lbmlearn.kernels.ir.program import Node, Program

_BITS = 49  # weights that agree in so many of their 53 bits differ by round-off alone

_Terms = list[tuple[float, int]]
_Pair = tuple[int, int, float]
"""`a + ratio * b`, as `(a, b, ratio)`."""


@functools.lru_cache(maxsize=32)
def optimise(program: Program) -> Program:
    """The program after each rewrite that shortens it. A long program's matrices have no pairs to
    share."""
    if is_long(program):
        program = _shorter(program, expand(program))
    if is_long(program):
        return program
    shared = _merge(_share_pairs(_merge(_unify(_cancel(program)))))
    return _shorter(shared, _rewrite(shared, _with_unit_weight))


@functools.lru_cache(maxsize=2)
def expand(program: Program) -> Program:
    """Multiply out each sum of sums, which turns a chain of matrices into one."""

    def copy(graph: Graph, node: Node, args: list[int]) -> int:
        if node.op != "sum":
            return graph.copy(node, args)
        return graph.sum(*_opened(graph.nodes, node._replace(args=tuple(args)), lambda _: True))

    return _rewrite(program, copy)


def _shorter(*programs: Program) -> Program:
    return min(programs, key=lambda program: program.operations)


def _cancel(program: Program) -> Program:
    """Multiply out each sum that has fewer terms for it, as the moments of an equilibrium have."""
    nodes, expanded = list(program.nodes), list(program.nodes)
    for number, node in enumerate(nodes):
        if node.op == "sum":
            terms, bias = _opened(expanded, node, lambda _: True)
            parts = defaultdict(list)
            for weight, arg in terms:
                parts[arg].append(weight)
            left = [(sum(w), arg) for arg, w in parts.items() if not _cancels(w)]
            expanded[number] = _sum(left, bias)
            nodes[number] = min(node, expanded[number], key=lambda choice: len(choice.args))
    return _rebuilt(nodes, program)


def _cancels(weights: list[float]) -> bool:
    return abs(sum(weights)) <= 2**-_BITS * sum(map(abs, weights))


def _unify(program: Program) -> Program:
    """Keep the shortest of the sums that add up the same terms in different groupings.

    The density is then read off a factored transform. Sums with whole weights are told apart by
    their value on random integers, and by their count of terms, so that none replaces its own part.
    """
    generator = random.Random(0)
    values: list[int] = []
    counts: list[int] = []
    alike = defaultdict(list)
    for number, (op, args, weights, bias) in enumerate(program.nodes):
        if op == "sum" and not bias and all(weight.is_integer() for weight in weights):
            terms = list(zip(map(int, weights), args, strict=True))
            values.append(sum(weight * values[arg] for weight, arg in terms))
            counts.append(sum(abs(weight) * counts[arg] for weight, arg in terms))
        else:
            values.append(generator.getrandbits(128))
            counts.append(1)
        alike[values[-1], counts[-1]].append(number)
    nodes = list(program.nodes)
    for numbers in alike.values():
        shortest = min(numbers, key=lambda number: len(nodes[number].args))
        for number in set(numbers) - {shortest}:
            nodes[number] = _sum([(1.0, shortest)], 0.0)
    return _rebuilt(nodes, program)


def _merge(program: Program) -> Program:
    """Write each sum that only one other sum reads into that one, where like terms combine."""
    uses = Counter(arg for node in program.nodes for arg in node.args)
    uses.update(itertools.chain(*program.outputs.values()))
    nodes = list(program.nodes)
    for number, node in enumerate(nodes):
        if node.op == "sum":
            nodes[number] = _sum(*_opened(nodes, node, lambda arg: uses[arg] == 1))
    return _rebuilt(nodes, program)


def _opened(nodes: list[Node], node: Node, opens: Callable[[int], bool]) -> tuple[_Terms, float]:
    """The terms and bias of a sum, with each sum in it that `opens` replaced by its own."""
    terms: _Terms = []
    bias = node.bias
    for weight, arg in zip(node.weights, node.args, strict=True):
        if (inner := nodes[arg]).op == "sum" and opens(arg):
            terms += zip((weight * w for w in inner.weights), inner.args, strict=True)
            bias += weight * inner.bias
        else:
            terms.append((weight, arg))
    return terms, bias


def _share_pairs(program: Program) -> Program:
    """Paar's greedy method: compute the commonest `a + ratio * b` once, until none recurs.

    It finds the sums and differences of opposite populations, and much else that one would
    factor out of a moment transform by hand.
    """
    nodes = list(program.nodes)
    rows = {
        number: dict(zip(node.args, node.weights, strict=True))
        for number, node in enumerate(nodes)
        if node.op == "sum"
    }
    holders: dict[_Pair, set[int]] = defaultdict(set)
    queue: list[tuple[int, bool, _Pair]] = []

    def pair(row: int, a: int, b: int) -> _Pair:
        a, b = min(a, b), max(a, b)
        return a, b, _rounded(rows[row][b] / rows[row][a])

    def enqueue(key: _Pair) -> None:
        if len(holders[key]) > 1:
            heapq.heappush(queue, (-len(holders[key]), abs(key[2]) != 1, key))

    uses = Counter(itertools.chain(*rows.values()))
    for row, terms in rows.items():
        for a, b in itertools.combinations([arg for arg in terms if uses[arg] > 1], 2):
            holders[pair(row, a, b)].add(row)
    for key in holders:
        enqueue(key)

    while queue:
        count, _, key = heapq.heappop(queue)
        if -count != len(holders[key]):  # it has lost holders since it was queued
            enqueue(key)
            continue
        (a, b, ratio), new, created = key, len(nodes), set()
        first = rows[min(holders[key])]
        nodes.append(Node("sum", (a, b), (1.0, ratio if abs(ratio) == 1 else first[b] / first[a])))
        for row in holders.pop(key):
            terms = rows[row]
            terms[new] = terms[a]
            for other in terms.keys() - {a, b, new}:
                holders[pair(row, a, other)].discard(row)
                holders[pair(row, b, other)].discard(row)
                holders[fresh := pair(row, other, new)].add(row)
                created.add(fresh)
            del terms[a], terms[b]
        for fresh in created:
            enqueue(fresh)

    for row, terms in rows.items():
        nodes[row] = _sum([(weight, arg) for arg, weight in terms.items()], nodes[row].bias)
    return _rebuilt(nodes, program)


def _with_unit_weight(graph: Graph, node: Node, args: list[int]) -> int:
    """Take the commonest weight out of a sum. It moves on to the readers, often for free."""
    number = graph.copy(node, args)
    op, inner, weights, bias = graph.nodes[number]
    if op != "sum" or bias or len(inner) < 2:
        return number
    factor = Counter(map(abs, weights)).most_common(1)[0][0]
    factor = factor if factor in weights else -factor
    return graph.scale(factor, graph.sum(zip((w / factor for w in weights), inner, strict=True)))


def _rewrite(program: Program, copy: Callable[[Graph, Node, list[int]], int]) -> Program:
    graph = Graph()
    numbers = [n for name, group in program.inputs.items() for n in graph.input(name, len(group))]
    for node in program.nodes[len(numbers) :]:
        numbers.append(copy(graph, node, [numbers[arg] for arg in node.args]))
    return graph.program(renumber(program.outputs, numbers))


def _rebuilt(nodes: list[Node], program: Program) -> Program:
    """`program` with its nodes replaced by these, which may be in any order."""
    return _rewrite(arrange(nodes, program.inputs, program.outputs), Graph.copy)


def _sum(terms: _Terms, bias: float) -> Node:
    return Node("sum", tuple(arg for _, arg in terms), tuple(w for w, _ in terms), bias)


def _rounded(value: float) -> float:
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 2**_BITS, 0), exponent - _BITS)
