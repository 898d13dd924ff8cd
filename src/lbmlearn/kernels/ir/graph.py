"""Build a `Program`. Equal nodes become one, constants fold, and unused nodes are left out."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lbmlearn.kernels.ir.program import NUMPY, Node, Op, Program

Groups = Mapping[str, Sequence[int]]

_ROUND_OFF = 1e-15  # an entry so far below a matrix's largest is a zero that an inverse blurred


class Graph:
    """A growing list of nodes. Each method returns the number of the node with its result.

    A constant factor travels through products until a sum takes it into a weight, where it is
    free. Sums of sums stay as they were written, so a factored transform stays factored.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.inputs: dict[str, list[int]] = {}
        self._numbers: dict[Node, int] = {}
        self._unscaled: list[tuple[float, int | None]] = []
        """Each node as a factor times another node, or times None if it is a constant."""

    def input(self, group: str, size: int) -> list[int]:
        """Add `size` inputs to a group."""
        numbers = list(range(len(self.nodes), len(self.nodes) + size))
        self.nodes += [Node("input")] * size
        self._unscaled += [(1.0, number) for number in numbers]
        self.inputs.setdefault(group, []).extend(numbers)
        return numbers

    def constant(self, value: float) -> int:
        return self._add(Node("sum", bias=float(value)))

    def sum(self, terms: Iterable[tuple[float, int]], bias: float = 0.0) -> int:
        """`bias` plus each weight times its node."""
        weights: dict[int, float] = {}
        for weight, number in terms:
            factor, arg = self._unscaled[number]
            if arg is None:
                bias += weight * factor
            else:
                weights[arg] = weights.get(arg, 0.0) + weight * factor
        args = tuple(sorted(filter(weights.__getitem__, weights)))
        node = Node("sum", args, tuple(map(weights.__getitem__, args)), bias)
        return args[0] if node.weights == (1.0,) and not bias else self._add(node)

    def scale(self, factor: float, number: int) -> int:
        return self.sum([(factor, number)])

    def times(self, numbers: Sequence[int], matrix: np.ndarray) -> list[int]:
        """`numbers @ matrix`."""
        blurred = abs(matrix) < _ROUND_OFF * abs(matrix).max(initial=0)
        columns = np.where(blurred, 0.0, matrix).T.tolist()
        return [self.sum((w, n) for w, n in zip(c, numbers, strict=True) if w) for c in columns]

    def apply(self, op: Op, *args: int) -> int:
        """The node of any operation but `input` and `sum`."""
        factors, bare = zip(*(self._unscaled[arg] for arg in args), strict=True)
        if all(arg is None for arg in bare):
            with np.errstate(all="ignore"):
                return self.constant(NUMPY[op](*factors))
        if op == "mul":
            variable = tuple(sorted(arg for arg in bare if arg is not None))
            product = self._product(*variable) if len(variable) == 2 else variable[0]
            return self.scale(factors[0] * factors[1], product)
        if op == "reciprocal":
            return self.scale(1 / factors[0], self._add(Node(op, bare)))
        if op == "where" and (bare[0] is None or args[1] == args[2]):
            return args[1] if factors[0] > 0 else args[2]
        return self._add(Node(op, args))

    def copy(self, node: Node, args: Sequence[int]) -> int:
        """The operation of `node`, on other arguments."""
        if node.op == "sum":
            return self.sum(zip(node.weights, args, strict=True), node.bias)
        return self.apply(node.op, *args)

    def inline(self, program: Program, inputs: Groups | None = None) -> list[int]:
        """Copy `program` in, on `inputs` or on new ones. Returns where each of its nodes went."""
        numbers = [0] * len(program.nodes)
        for group, old in program.inputs.items():
            new = self.input(group, len(old)) if inputs is None else inputs[group]
            for number, value in zip(old, new, strict=True):
                numbers[number] = value
        for number, node in enumerate(program.nodes):
            if node.op != "input":
                numbers[number] = self.copy(node, [numbers[arg] for arg in node.args])
        return numbers

    def program(self, outputs: Groups) -> Program:
        return arrange(self.nodes, self.inputs, outputs)

    def _product(self, a: int, b: int) -> int:
        """`rho * (j / rho)` is `j`."""
        for factor, other in ((a, self.nodes[b]), (b, self.nodes[a])):
            inverse = self._numbers.get(Node("reciprocal", (factor,)))
            if other.op == "mul" and inverse in other.args:
                return other.args[1 - other.args.index(inverse)]
        return self._add(Node("mul", (a, b)))

    def _add(self, node: Node) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            if node.op == "sum" and not node.args:
                self._unscaled.append((node.bias, None))
            elif node.op == "sum" and len(node.args) == 1 and not node.bias:
                self._unscaled.append((node.weights[0], node.args[0]))
            else:
                self._unscaled.append((1.0, number))
        return number


def arrange(nodes: Sequence[Node], inputs: Groups, outputs: Groups) -> Program:
    """The inputs, then what the outputs need, depth first, so that few values are live at once."""
    order = {old: new for new, old in enumerate(n for group in inputs.values() for n in group)}
    stack = [number for group in outputs.values() for number in group][::-1]
    while stack:
        if missing := [arg for arg in nodes[stack[-1]].args if arg not in order]:
            stack += reversed(missing)
        else:
            order.setdefault(stack.pop(), len(order))
    kept = (nodes[old]._replace(args=tuple(order[n] for n in nodes[old].args)) for old in order)
    return Program(tuple(kept), renumber(inputs, order), renumber(outputs, order))


def renumber(groups: Groups, new: Mapping[int, int] | Sequence[int]) -> dict[str, tuple[int, ...]]:
    return {name: tuple(new[number] for number in group) for name, group in groups.items()}
