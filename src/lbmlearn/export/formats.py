"""Write an operator in a format, and run the result against the module."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.synthetic import options_like
from lbmlearn.errors import RunError
from lbmlearn.export import c, fields, fortran, onnx, walls
from lbmlearn.export.compiler import Cells
from lbmlearn.export.hosts import refuse_wall_term
from lbmlearn.export.routine import Precision, Routine
from lbmlearn.kernels.lowering import with_other_columns
from lbmlearn.lbm.orders import Storage
from lbmlearn.operators.correction import CorrectedClosure
from lbmlearn.operators.operator import Operator

FORMATS = {"c": c, "fortran": fortran, "onnx": onnx}
"""The formats' modules. Each has `write`, and `run`, which is None without what it `NEEDS`."""
TOLERANCES = {"float64": 1e-12, "float32": 1e-6}

_CELLS = 500
_ROUGHNESS = 0.2  # how far a neighbour's velocity is from a cell's, over the training speed


@dataclass(frozen=True)
class ExportedFile:
    file_name: str
    content: bytes
    error: float | None
    """The largest difference from the module, or None if this machine cannot run the format."""
    routine: Routine


def export(
    operator: Operator,
    format: str,
    storage: Storage | None = None,
    dtype: Precision = "float64",
    prefix: str = "lbm",
) -> ExportedFile:
    """Raises `RunError` if the result differs from the module by more than `TOLERANCES`."""
    writer, storage = FORMATS[format], storage or Storage.choose(operator.lattice)
    if writer is not c:
        refuse_wall_term(operator, f"format={format}")
    routine = Routine(operator, storage, dtype, writer.TAKES_TAU and bool(operator.card.tau_range))
    if writer is onnx and isinstance(operator, CorrectedClosure) and operator.reach > 1:
        given, expected = fields.trial(operator, storage)
        model = fields.write(fields.FieldGraph(operator, storage, dtype), _cast(given, dtype))
        content = onnx.described(model, routine)
    else:
        exact = replace(routine, dtype="float64")
        _ = exact.program  # or the refusal of an operator that has none
        cells, expected = _trial(operator, storage, routine.tau_input)
        if (shortest := _shortest(exact, cells, expected)).dtype != dtype:
            shortest = replace(shortest, dtype=dtype)
        content = writer.write(routine := shortest, prefix)
        given = {name: cells[name] for name in routine.program.inputs}
        if operator.has_wall_term:
            random_walls, expected = walls.beside_walls(routine, cells)
            given |= random_walls
    if (post := writer.run(content, routine, prefix, _cast(given, dtype))) is None:
        return ExportedFile(writer.FILE_NAME, content, None, routine)
    error = float(np.abs(post - expected).max())
    if not error <= TOLERANCES[dtype]:
        raise RunError(
            f"the {format} export is {error:.2g} off the module, where {dtype} allows "
            f"{TOLERANCES[dtype]:g}, and was not written"
        )
    return ExportedFile(writer.FILE_NAME, content, error, routine)


def _cast(cells: Cells, dtype: Precision) -> dict[str, np.ndarray]:
    return {name: x.astype(dtype, "C") for name, x in cells.items()}


def _shortest(routine: Routine, cells: Cells, expected: np.ndarray) -> Routine:
    """The routine that drops the most terms, and is still as close as an export must be."""
    allowed = TOLERANCES["float64"] / 2  # the rest is for a compiler's own order of operations
    for candidate in (routine, replace(routine, tolerance=allowed)):
        post = candidate.program.evaluate({name: x.T for name, x in cells.items()})["post"]
        if np.abs(np.stack(np.broadcast_arrays(*post), -1) - expected).max() <= allowed:
            return candidate
    return replace(routine, tolerance=0)


@torch.no_grad()
def _trial(operator: Operator, storage: Storage, tau_input: bool) -> tuple[Cells, np.ndarray]:
    """Cells from the operator's training range, and what the module makes of them."""
    card, d = operator.card, operator.lattice.d
    source = SOURCES.build(options_like(card) | {"test_size": _CELLS})
    f = source.load(Request(operator.teacher())).test.pre
    noise = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, (_CELLS, 3**d, d)))
    around = operator.lattice.velocity(f)[:, None] + _ROUGHNESS * card.u_max * noise
    low, high = card.tau_range if tau_input and card.tau_range else (operator.tau, operator.tau)
    tau = torch.linspace(low, high, _CELLS, dtype=f.dtype)[:, None]
    ours, theirs = (with_other_columns(operator, around, x) for x in (f, storage.store(f)))
    cells = {"f": storage.store(f), "around": theirs.flatten(1), "tau": tau}
    post = storage.store(operator.collide_block(f, ours, tau))
    return {name: x.numpy() for name, x in cells.items()}, post.numpy()
