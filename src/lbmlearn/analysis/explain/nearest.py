"""The classical collisions, fitted to an operator."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import least_squares
from torch import Tensor

from lbmlearn.errors import InputError
from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.linear.jacobian import collide

ROUND_OFF = 1e-10
"""Distances below this are all alike."""

_TIE = 1.5  # distances within this factor count as equal, and the fewer constants win
_LARGEST_RATE = 2.0
_EVALUATIONS = 30


@dataclass(frozen=True)
class Match:
    name: str
    constants: dict[str, float]
    """The fitted tau and options of the classical collision."""
    distance: float
    """The root mean square difference, over that of the change that the operator makes."""
    uncertainties: dict[str, float]
    """How far each constant can move, with the others fitted anew, before the difference from
    this match is as large as `distance`."""


@torch.no_grad()
def matches(operator: Collision, f: Tensor, post: Tensor | None = None) -> list[Match]:
    """Each registered collision with its best constants on the states `f`, the nearest first.

    They are fitted to `post`, which by default is what the operator makes of `f`.
    BGK is also a TRT and an MRT, so among those that fit alike the simplest leads.
    """
    if post is None:
        post = collide(operator, f, operator.lattice.velocity(f)[:, None], operator.tau)
    found = []
    for name in COLLISIONS.names():
        with suppress(InputError):  # it is not defined on this lattice
            found.append(_fit(name, operator, f, post))
    found.sort(key=lambda match: match.distance)
    tie = max(_TIE * found[0].distance, ROUND_OFF)
    best = min(
        (match for match in found if match.distance <= tie),
        key=lambda match: (len(match.constants), match.name != BGK.name),
    )
    return [best, *(match for match in found if match is not best)]


def _fit(name: str, operator: Collision, f: Tensor, target: Tensor) -> Match:
    lattice = operator.lattice
    around = lattice.velocity(f)[:, None]
    options = {key: x for key, x in COLLISIONS.defaults(name).items() if isinstance(x, float)}
    start = {"tau": operator.tau, **options}

    def residual(values: np.ndarray) -> np.ndarray:
        tau, *others = values.tolist()
        spec = {"name": name, **dict(zip(options, others, strict=True))}
        post = collide(COLLISIONS.build(spec, lattice=lattice, tau=tau), f, around, tau)
        return ((post - target) / (target - f).norm()).nan_to_num(1, 1, 1).flatten().numpy()

    low = [0.5, *(0 if x >= 0 else -np.inf for x in options.values())]
    high = [_LARGEST_RATE if key.endswith("rate") else np.inf for key in start]
    best = least_squares(
        residual, list(start.values()), bounds=(low, high), max_nfev=_EVALUATIONS, gtol=None
    )
    constants = dict(zip(start, best.x.tolist(), strict=True))
    distance = float(np.linalg.norm(best.fun))
    _, singular, directions = np.linalg.svd(best.jac, full_matrices=False)
    leeway = distance * np.linalg.norm(directions.T / singular.clip(ROUND_OFF**2), axis=1)
    return Match(name, constants, distance, dict(zip(start, leeway.tolist(), strict=True)))
