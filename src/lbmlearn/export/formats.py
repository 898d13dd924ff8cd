"""Write an operator in a format, and run the result against the module."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.synthetic import options_like
from lbmlearn.errors import RunError
from lbmlearn.export import c, fortran, onnx
from lbmlearn.export.routine import Precision, Routine
from lbmlearn.lbm.orders import Storage
from lbmlearn.operators.operator import Operator

FORMATS = {"c": c, "fortran": fortran, "onnx": onnx}
"""Each has `write`, and `run`, which returns None if the machine lacks what it `NEEDS`."""
TOLERANCES = {"float64": 1e-12, "float32": 1e-6}

_CELLS = 500
_ROUGHNESS = 0.2  # how far a neighbour's velocity is from a cell's, over the training speed


@dataclass(frozen=True)
class Export:
    file_name: str
    content: bytes
    error: float | None
    """The largest difference from the module, or None if this machine cannot run the format."""


def export(
    operator: Operator,
    format: str,
    storage: Storage | None = None,
    dtype: Precision = "float64",
    prefix: str = "lbm",
) -> Export:
    """Raises `RunError` if the result differs from the module by more than `TOLERANCES`."""
    writer, storage = FORMATS[format], storage or Storage.choose(operator.lattice)
    tau_input = writer.TAKES_TAU and operator.card.tau_range is not None
    routine = Routine(operator, storage, dtype, tau_input)
    content = writer.write(routine, prefix)

    f, around, tau = _trial_cells(routine)
    inputs = {"f": storage.store(f), "around": around.flatten(1), "tau": tau}
    cells = {name: inputs[name].numpy().astype(dtype, "C") for name in routine.program.inputs}
    if (post := writer.run(content, routine, prefix, cells)) is None:
        return Export(writer.FILE_NAME, content, None)
    with torch.no_grad():
        expected = storage.store(operator.collide_block(f, around, tau))
    error = float(np.abs(post - expected.numpy()).max())
    if not error <= TOLERANCES[dtype]:
        raise RunError(
            f"the {format} export is {error:.2g} off the module, where {dtype} allows "
            f"{TOLERANCES[dtype]:g}, and was not written"
        )
    return Export(writer.FILE_NAME, content, error)


def _trial_cells(routine: Routine) -> tuple[Tensor, Tensor, Tensor]:
    """Populations, the velocities around them and tau, from the operator's training range."""
    operator, card, d = routine.operator, routine.operator.card, routine.operator.lattice.d
    source = SOURCES.build(options_like(card) | {"test_size": _CELLS})
    f = source.load(Request(operator.teacher())).test.pre
    noise = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, (_CELLS, 3**d, d)))
    around = operator.lattice.velocity(f)[:, None] + _ROUGHNESS * card.u_max * noise
    low, high = card.tau_range if routine.tau_input and card.tau_range else (operator.tau,) * 2
    return f, around, torch.linspace(low, high, _CELLS, dtype=f.dtype)[:, None]
