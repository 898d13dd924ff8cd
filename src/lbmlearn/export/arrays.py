"""Run a program as a few operations on arrays `(..., n)`, for ONNX and JAX."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lbmlearn.kernels.ir import Block, Program, blocks
from lbmlearn.kernels.ir.program import Functions


def evaluate_blocks(program: Program, inputs: Mapping[str, Any], functions: Functions) -> Any:
    """The program's output `post`, computed on arrays a block of nodes at a time.

    Beside the program's operations, `functions` holds `constant(values)`, `add(a, b)` and
    `matmul(a, b)`, and along the last axis `join(*arrays)`, `take(array, indices)` and
    `total(array)`.
    """
    steps = blocks(program)
    groups = [*map(np.array, program.inputs.values()), *(step.nodes for step in steps)]
    arrays = [inputs[name] for name in program.inputs]
    owners = np.empty(len(program.nodes), int)
    for index, numbers in enumerate(groups):
        owners[numbers] = index
    constant = functions["constant"]

    def gather(numbers: np.ndarray) -> Any:
        used = np.unique(owners[numbers])
        joined = functions["join"](*(arrays[i] for i in used)) if len(used) > 1 else arrays[used[0]]
        held = np.concatenate([groups[i] for i in used])
        if np.array_equal(held, numbers):
            return joined
        order = held.argsort()
        return functions["take"](joined, order[np.searchsorted(held, numbers, sorter=order)])

    def weighted(step: Block) -> Any:
        if not step.args.size:  # a constant takes its leading axes from the input
            return functions["mul"](gather(groups[0][:1]), constant(np.zeros_like(step.bias)))
        if step.is_matrix:
            return functions["matmul"](gather(step.args[0]), constant(step.weights.T))
        return functions["total"](functions["mul"](gather(step.args), constant(step.weights)))

    for step in steps:
        if step.op == "sum":
            arrays.append(functions["add"](weighted(step), constant(step.bias)))
        else:
            arrays.append(functions[step.op](*map(gather, step.args.T)))
    return gather(np.array(program.outputs["post"]))
