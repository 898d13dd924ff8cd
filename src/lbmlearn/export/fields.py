"""A closure that reads further than its nearest neighbours, as an ONNX graph on whole fields.

Its inputs are `pre`, `(batch, *shape, q)`, and `around`: the same cells with a halo, each as the
closure's `columns` list it. A closure without a halo, which pads by itself, takes `pre` alone.
"""

import copy
import logging
import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from lbmlearn.errors import InputError, import_extra
from lbmlearn.export.routine import Precision
from lbmlearn.lbm.linear.jacobian import GLOBAL_BOX
from lbmlearn.lbm.orders import Storage
from lbmlearn.lbm.surroundings import Surroundings
from lbmlearn.operators.activations import ACTIVATIONS
from lbmlearn.operators.convolutions import by_products
from lbmlearn.operators.correction import CorrectedClosure

_NOISE = 0.02  # of each population in the trial fields
_IN_FLOAT64 = {
    **dict.fromkeys(("conv2d", "conv3d"), by_products),
    **{name: activation.formula for name, activation in ACTIVATIONS.items()},
}
"""ONNX Runtime has no float64 convolution, and few activations."""
_ARITHMETIC = {
    side + name for name in ("add", "sub", "mul", "div", "truediv") for side in ("", "r")
}
"""The exporter rounds a Python float in these to float32."""


class FieldGraph(nn.Module):
    """`closure`, on populations in the order and the storage of another solver."""

    def __init__(self, closure: CorrectedClosure, storage: Storage, dtype: Precision) -> None:
        super().__init__()
        self.closure, self.storage = (
            copy.deepcopy(closure).to(getattr(torch, dtype)).eval(),
            storage,
        )

    def forward(self, pre: Tensor, around: Tensor | None = None) -> Tensor:
        closure, channels = self.closure, self.closure.channels
        f = self.storage.restore(pre)
        with _Portable(pre.dtype):
            if around is None:
                inputs = channels.read(f, closure.lattice.velocity(f), Surroundings(), 0, 1.0)
            else:
                inputs = channels.unpack(channels.converted(around, self.storage.restore))
            post = closure.collide_surveyed(f, closure.correct(inputs), closure.tau)
        return self.storage.store(post)


class _Portable(TorchFunctionMode):
    """A mode in which float64 work takes only what ONNX and its runtime keep in float64."""

    def __init__(self, dtype: torch.dtype) -> None:
        self._is_needed = dtype == torch.float64

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(function, "__name__", "").strip("_") if self._is_needed else ""
        if name in _ARITHMETIC:
            exact = partial(torch.tensor, dtype=torch.float64)
            args = [exact(x) if isinstance(x, float) else x for x in args]
        if name not in _IN_FLOAT64 or name in ("sigmoid", "tanh"):
            return function(*args, **kwargs or {})
        options = {key: value for key, value in (kwargs or {}).items() if key != "inplace"}
        with self:
            return _IN_FLOAT64[name](*args, **options)


def trial(closure: CorrectedClosure, storage: Storage) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The inputs for two rough periodic fields, and what the module makes of them."""
    lattice, generator = closure.lattice, torch.Generator().manual_seed(0)
    sides = [GLOBAL_BOX[lattice.d]] * lattice.d if closure.reach == math.inf else (7, 6, 5)
    shape = (2, *sides[: lattice.d], lattice.q)
    f = lattice.w * (1 + _NOISE * torch.randn(shape, generator=generator, dtype=torch.float64))
    inputs = {"pre": storage.store(f)}
    if closure.halo:
        columns = {"velocity": lattice.velocity(f), "populations": inputs["pre"]}
        cells = [columns.get(name, 0 * f[..., :1]) for name in closure.channels.columns]
        inputs["around"] = Surroundings().with_halo(torch.cat(cells, -1), closure.halo, lattice.d)
    with torch.no_grad():
        post = storage.store(closure(f))
    return {name: x.numpy() for name, x in inputs.items()}, post.numpy()


def write(graph: FieldGraph, example: dict[str, np.ndarray]) -> Any:
    """The ONNX model, for any batch and any grid."""
    import_extra("onnxscript", "onnx")
    inputs = tuple(map(torch.from_numpy, example.values()))
    sizes = [dict.fromkeys(range(x.ndim - 1), torch.export.Dim.AUTO) for x in inputs]
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)  # it lists the libraries that it misses
    try:
        with warnings.catch_warnings(action="ignore"):
            program = torch.onnx.export(
                graph, inputs, input_names=list(example), output_names=["post"],
                dynamic_shapes=sizes, dynamo=True, optimize=False, verbose=False,
            )  # fmt: skip
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0]
        raise InputError(f"its network cannot be written as ONNX: {cause}") from None
    assert program is not None
    return program.model_proto
