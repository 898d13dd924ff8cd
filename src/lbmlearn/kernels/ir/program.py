"""What one cell computes, as a straight line of scalar operations."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

Op = Literal["input", "sum", "mul", "reciprocal", "max", "min", "where", "exp", "log", "sqrt"]
Functions = Mapping[str, Callable[..., Any]]

NUMPY: Functions = {
    "mul": np.multiply,
    "reciprocal": lambda x: np.divide(1.0, x),
    "max": lambda a, b: np.where(a < b, b, a),
    "min": lambda a, b: np.where(a > b, b, a),
    "where": lambda test, a, b: np.where(test > 0, a, b),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
}
"""The meaning of each operation. `max` and `min` hand on a NaN in `a`, so a ReLU hides none."""


class Node(NamedTuple):
    """`op(*args)`, where each argument is the number of an earlier node.

    A `sum` is `bias + weights . args`, and so a constant if it has no arguments.
    """

    op: Op
    args: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()
    bias: float = 0.0

    @property
    def operations(self) -> int:
        """The node's cost: a multiply-add counts as one, and a sum's first weight of 1 is free."""
        if self.op != "sum":
            return int(self.op != "input")
        return len(self.args) - (not self.bias and 1.0 in self.weights)


@dataclass(frozen=True)
class Program:
    """`inputs` and `outputs` name groups of nodes. The inputs are the first nodes, used or not."""

    nodes: tuple[Node, ...]
    inputs: Mapping[str, tuple[int, ...]]
    outputs: Mapping[str, tuple[int, ...]]

    def __hash__(self) -> int:
        return hash((self.nodes, *self.outputs.values()))

    @property
    def operations(self) -> int:
        return sum(node.operations for node in self.nodes)

    def evaluate(
        self, inputs: Mapping[str, Iterable[Any]], functions: Functions = NUMPY
    ) -> dict[str, list[Any]]:
        """Run on any values that can be added and scaled: arrays of cells, or another algebra."""
        values: list[Any] = [None] * len(self.nodes)
        for group, numbers in self.inputs.items():
            for number, value in zip(numbers, inputs[group], strict=True):
                values[number] = value
        for number, node in enumerate(self.nodes):
            args = [values[arg] for arg in node.args]
            if node.op == "sum":
                terms = (weight * x for weight, x in zip(node.weights, args, strict=True))
                values[number] = sum(terms, node.bias)
            elif node.op != "input":
                values[number] = functions[node.op](*args)
        return {group: [values[n] for n in numbers] for group, numbers in self.outputs.items()}
