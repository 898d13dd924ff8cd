"""A program as an ONNX graph in float64, from `pre` to `post`, both `(batch, q)`."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from lbmlearn.errors import import_extra
from lbmlearn.kernels.program import Affine, Program
from lbmlearn.version import __version__

FILE_NAME = "operator.onnx"
NEEDS = "onnxruntime (pip install onnxruntime)"

_OPSET, _IR_VERSION = 17, 8


def write(program: Program, velocities: np.ndarray, tau: float) -> bytes:
    onnx = import_extra("onnx", "onnx")
    nodes: list[Any] = []
    constants: dict[tuple[object, ...], Any] = {}
    tensors = ["pre"]  # the input, then each instruction's result
    lengths = np.array([program.q, *map(len, program.instructions)])
    owners = np.repeat(np.arange(len(lengths)), lengths)

    def constant(values: np.ndarray) -> str:
        tensor = onnx.numpy_helper.from_array(values, f"c{len(constants)}")
        return constants.setdefault((values.dtype, values.shape, values.tobytes()), tensor).name

    def node(kind: str, *inputs: str, name: str = "", **attributes: int) -> str:
        nodes.append(onnx.helper.make_node(kind, inputs, [name or f"n{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    def gather(registers: np.ndarray) -> str:
        used = np.unique(owners[registers])
        joined = (
            node("Concat", *(tensors[i] for i in used), axis=1)
            if len(used) > 1
            else tensors[used[0]]
        )
        held = np.flatnonzero(np.isin(owners, used))
        if np.array_equal(held, registers):
            return joined
        return node("Gather", joined, constant(np.searchsorted(held, registers)), axis=1)

    for step in program.instructions:
        if isinstance(step, Affine):
            inputs, matrix = step.inputs, step.matrix
            if not len(inputs):  # a constant takes its batch size from the input
                inputs, matrix = np.zeros(1, int), np.zeros((len(step), 1))
            product = node("MatMul", gather(inputs), constant(matrix.T))
            tensors.append(node("Add", product, constant(step.bias)))
        else:
            tensors.append(node(step.function.capitalize(), *map(gather, step.operands)))
    node("Identity", gather(program.outputs), name="post")

    pre, post = (
        [onnx.helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, ["batch", program.q])]
        for name in ("pre", "post")
    )
    model = onnx.helper.make_model(
        onnx.helper.make_graph(nodes, "collision", pre, post, list(constants.values())),
        opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="lbmlearn",
        producer_version=__version__,
    )
    onnx.helper.set_model_props(
        model, {"velocities": json.dumps(velocities.tolist()), "tau": repr(tau)}
    )
    onnx.checker.check_model(model, full_check=True)
    return model.SerializeToString()


def runner(content: bytes) -> Callable[[np.ndarray], np.ndarray] | None:
    """The graph as a function of `(n, q)`. None without onnxruntime."""
    try:
        import onnxruntime
    except ImportError:
        return None
    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    return lambda pre: session.run(None, {"pre": pre})[0]
