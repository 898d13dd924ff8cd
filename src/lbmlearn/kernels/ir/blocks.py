"""A program as a few operations on arrays, for back ends that write loops or matrix products."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from lbmlearn.kernels.ir.program import Op, Program

_MATRIX_ROWS = 3  # so many sums of the same arguments are a matrix
_LONG = 2500  # operations: written out, more would overflow the instruction cache
_LONG_WITH_WEIGHTS = 8000  # as inputs they form no matrices, and loops would fuse no multiply-add
_LONG_IN_MATRICES = 2000  # multiply-adds: past this, tiled loops beat the written-out sums


@dataclass(frozen=True)
class Block:
    """`value[nodes[i]] = op(*value[args[i]])`. No node of a block reads another of them.

    `args` is `(n, k)`. For a `sum`, `weights` is `(n, k)` and `bias` is `(n,)`.
    """

    op: Op
    nodes: np.ndarray
    args: np.ndarray
    weights: np.ndarray
    bias: np.ndarray

    @property
    def is_matrix(self) -> bool:
        """Whether it is `weights @ value[args[0]] + bias`."""
        return self.op == "sum" and bool((self.args == self.args[0]).all())


def blocks(program: Program) -> list[Block]:
    """All nodes but the inputs, in blocks and in an order in which they can run."""
    rows = _rows(program)
    depths: list[int] = []
    members = defaultdict(list)
    for number, (op, args, _, _) in enumerate(program.nodes):
        depths.append(1 + max((depths[arg] for arg in args), default=-1))
        if op != "input":
            shared = args if op == "sum" and rows[args] >= _MATRIX_ROWS else ()
            members[depths[-1], op, len(args), shared].append(number)
    found = []
    for (_, op, _, _), numbers in sorted(members.items()):
        _, *columns = zip(*(program.nodes[number] for number in numbers), strict=True)
        arguments, weights, bias = map(np.array, columns)
        found.append(Block(op, np.array(numbers), arguments.astype(int), weights, bias))
    return found


def is_long(program: Program) -> bool:
    """Whether the program is better run as loops over its `blocks` than as a line for each node."""
    dense = sum(len(args) * n for args, n in _rows(program).items() if n >= _MATRIX_ROWS)
    most = _LONG_WITH_WEIGHTS if "parameters" in program.inputs else _LONG
    return dense > _LONG_IN_MATRICES or program.operations > most


def _rows(program: Program) -> Counter[tuple[int, ...]]:
    return Counter(node.args for node in program.nodes if node.op == "sum")
