"""A collision as a short straight-line program: what the compiled engine and the exports read.

A program works on numbered scalar registers. The first q hold the pre-collision populations,
and each instruction fills the next few, so no register is written twice.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Function = Literal["mul", "div", "max", "min", "exp", "log", "sqrt"]


@dataclass(frozen=True)
class Affine:
    """`r[start + i] = sum_k matrix[i, k] * r[inputs[k]] + bias[i]`."""

    start: int
    inputs: np.ndarray
    matrix: np.ndarray
    bias: np.ndarray

    def __len__(self) -> int:
        return len(self.bias)


@dataclass(frozen=True)
class Map:
    """`r[start + i] = function(*r[operands[:, i]])`, for one or two rows of operands."""

    start: int
    function: Function
    operands: np.ndarray

    def __len__(self) -> int:
        return self.operands.shape[1]


@dataclass(frozen=True)
class Program:
    instructions: tuple[Affine | Map, ...]
    outputs: np.ndarray
    """The registers that end up holding the post-collision populations."""

    @property
    def q(self) -> int:
        return len(self.outputs)

    @property
    def registers(self) -> int:
        return self.q + sum(map(len, self.instructions))

    @property
    def multiply_adds(self) -> int:
        return sum(step.matrix.size for step in self.instructions if isinstance(step, Affine))
