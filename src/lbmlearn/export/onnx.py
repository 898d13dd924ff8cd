"""A routine as an ONNX graph from `pre` to `post`, both `(batch, q)`."""

import json
from functools import partial
from typing import Any

import numpy as np

from lbmlearn.errors import import_extra
from lbmlearn.export.arrays import evaluate_blocks
from lbmlearn.export.compiler import Cells
from lbmlearn.export.routine import Routine
from lbmlearn.export.source import ARGUMENTS
from lbmlearn.kernels.lowering import columns_of
from lbmlearn.version import __version__

FILE_NAME = "operator.onnx"
NEEDS = "onnxruntime (pip install onnxruntime)"
TAKES_TAU = False

_OPSET, _IR_VERSION = 17, 8
_ERRORS_ONLY = 3  # ONNX Runtime warns of each constant that it cannot fold
_SAME_NAME = ("add", "mul", "reciprocal", "max", "min", "exp", "log", "sqrt")


def write(routine: Routine, prefix: str) -> bytes:
    onnx, program = import_extra("onnx", "onnx"), routine.program
    nodes: list[Any] = []
    constants: dict[tuple[object, ...], Any] = {}

    def stored(values: np.ndarray) -> str:
        tensor = onnx.numpy_helper.from_array(values, f"c{len(constants)}")
        return constants.setdefault((values.dtype, values.shape, values.tobytes()), tensor).name

    def constant(values: np.ndarray) -> str:
        return stored(values.astype(routine.dtype))

    def node(kind: str, *inputs: str, name: str = "", **attributes: int) -> str:
        name = name or f"n{len(nodes)}"
        nodes.append(onnx.helper.make_node(kind, inputs, [name], name, **attributes))
        return name

    def port(name: str, size: int) -> Any:
        kind = onnx.helper.np_dtype_to_tensor_dtype(np.dtype(routine.dtype))
        return onnx.helper.make_tensor_value_info(name, kind, ["batch", size])

    functions: dict[str, Any] = {
        **{name: partial(node, name.capitalize()) for name in _SAME_NAME},
        "where": lambda x, a, b: node("Where", node("Greater", x, constant(np.zeros(1))), a, b),
        "constant": constant,
        "matmul": partial(node, "MatMul"),
        "join": partial(node, "Concat", axis=1),
        "take": lambda x, indices: node("Gather", x, stored(indices), axis=1),
        "total": lambda x: node("ReduceSum", x, stored(np.array([-1])), keepdims=0),
    }
    node("Identity", evaluate_blocks(program, ARGUMENTS, functions), name="post")
    inputs = [port(ARGUMENTS[name], len(group)) for name, group in program.inputs.items()]
    post = [port("post", routine.operator.lattice.q)]
    model = onnx.helper.make_model(
        onnx.helper.make_graph(nodes, "collision", inputs, post, list(constants.values())),
        opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="lbmlearn",
        producer_version=__version__,
    )
    return described(model, routine)


def described(model: Any, routine: Routine) -> bytes:
    """The file of an ONNX model, with what a solver must know to call it."""
    onnx, operator = import_extra("onnx", "onnx"), routine.operator
    properties = {
        "velocities": routine.velocities,
        "shifted": routine.storage.shifted,
        "tau": operator.tau,
    }
    if operator.reach:
        halo = getattr(operator, "halo", operator.reach)
        properties |= {
            "ghosts": operator.reads_ghosts,
            "clearance": operator.clearance,
            "halo": halo,
            "columns": columns_of(operator),
        }
    onnx.helper.set_model_props(model, {key: json.dumps(x) for key, x in properties.items()})
    onnx.checker.check_model(model, full_check=True)
    return model.SerializeToString()


def run(content: bytes, routine: Routine, prefix: str, cells: Cells) -> np.ndarray | None:
    try:
        import onnxruntime
    except ImportError:
        return None
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _ERRORS_ONLY
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    return session.run(None, {ARGUMENTS.get(name, name): x for name, x in cells.items()})[0]
