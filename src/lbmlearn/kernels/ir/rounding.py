"""Round a program's constants to float32 so that their errors cancel where they would add up.

Rounded to the nearest, BGK's weights multiply the momentum by `1 + 6e-8` in every step. On a large
grid that rivals the viscosity.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lbmlearn.kernels.ir.blocks import is_long
from lbmlearn.kernels.ir.program import Program

_ROUNDS = 3  # each moves at most two constants, by one unit in the last place
_GAIN = 0.8  # a move must cut the error to this share


def suits_float32(program: Program) -> bool:
    """Near 1, a logarithm or an exponential would lose the digits that centring has saved."""
    return not is_long(program) and all(node.op not in ("exp", "log") for node in program.nodes)


def rounded(program: Program, group: str, probes: np.ndarray, readings: np.ndarray) -> Program:
    """`program` with float32 weights that change `readings @ outputs` least, for the `probes`.

    Each column of `probes` is a value of the inputs `group`, and all other inputs are zero.
    Weights of one size move together, which keeps every symmetry.
    """
    sizes = np.unique(np.abs([w for node in program.nodes for w in node.weights], dtype=np.float32))
    sizes = sizes[np.frexp(sizes)[0] > 0.5]  # a power of two is exact
    places = np.spacing(sizes).astype(float)

    def read(candidate: Program) -> np.ndarray:
        inputs = {name: np.zeros(len(numbers)) for name, numbers in program.inputs.items()}
        with np.errstate(all="ignore"):
            outputs = candidate.evaluate(inputs | {group: probes})[group]
        return np.nan_to_num(np.stack(np.broadcast_arrays(*outputs), -1) @ readings.T)

    # One evaluation tries each size one place up, and last of all none.
    trials = sizes + places * np.eye(len(sizes) + 1, len(sizes))
    results = read(_with_sizes(program, dict(zip(sizes, trials.T[..., None], strict=True))))
    errors = (results - read(program)).reshape(-1, probes.shape[1] * len(readings))
    error, effects = errors[-1], errors - errors[-1]
    moves, values = np.r_[effects, -effects], trials[-1].copy()
    for _ in range(_ROUNDS if len(sizes) else 0):
        left = np.square(error + moves[:, None] + moves).sum(-1)
        best = np.unravel_index(left.argmin(), left.shape)
        if not left[best] < _GAIN**2 * error @ error:
            break
        error = error + moves[list(best)].sum(0)
        for down, size in (divmod(move, len(trials)) for move in best):
            values += (-1) ** down * (trials[size] - trials[-1])
    return _with_sizes(program, dict(zip(sizes, values.tolist(), strict=True)))


def _with_sizes(program: Program, new: Mapping[Any, Any]) -> Program:
    def moved(weight: float) -> Any:
        size = np.float32(abs(weight))
        return (1 if weight > 0 else -1) * new.get(size, float(size))

    nodes = (node._replace(weights=tuple(map(moved, node.weights))) for node in program.nodes)
    return replace(program, nodes=tuple(nodes))
