"""Write an operator in a format, and run the result against the module."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.synthetic import options_like
from lbmlearn.errors import InputError, RunError
from lbmlearn.export import c, onnx
from lbmlearn.kernels.tracing import NotCompilableError, trace
from lbmlearn.lbm.orders import Order, permutation
from lbmlearn.operators.operator import Operator

FORMATS = {"c": c, "onnx": onnx}
TOLERANCE = 1e-13


@dataclass(frozen=True)
class Export:
    file_name: str
    content: bytes
    error: float | None
    """The largest difference from the module, or None if this machine cannot run the format."""


def export(operator: Operator, format: str, order: Order = "paper") -> Export:
    """Raises `RunError` if the result differs from the module by more than `TOLERANCE`."""
    lattice, writer = operator.lattice, FORMATS[format]
    theirs = permutation(lattice, order)

    def reordered(f: Tensor) -> Tensor:
        return operator(f[..., theirs.argsort()])[..., theirs]

    try:
        program = trace(reordered, lattice.q)
    except NotCompilableError as error:
        raise InputError(f"network={operator.network.name} cannot be exported: {error}") from None
    content = writer.write(program, lattice.c[theirs].long().numpy(), operator.tau)
    if (run := writer.runner(content)) is None:
        return Export(writer.FILE_NAME, content, None)

    source = SOURCES.build(options_like(operator.card) | {"test_size": 500})
    pairs = source.load(Request(operator.teacher())).test
    exported = run(np.ascontiguousarray(pairs.pre[:, theirs].numpy()))
    difference = np.abs(exported - pairs.predict(operator)[:, theirs].numpy()).max()
    if not difference <= TOLERANCE:
        raise RunError(
            f"the {format} export is {difference:.2g} off the module, and was not written"
        )
    return Export(writer.FILE_NAME, content, float(difference))
