"""A closure's wall term in the C header: its tables, and the cells on which it is checked."""

from typing import Any

import numpy as np
import torch

from lbmlearn.export.compiler import Cells
from lbmlearn.export.routine import Routine
from lbmlearn.export.source import FunctionBody, Syntax
from lbmlearn.kernels.lowering import wall_program_of
from lbmlearn.lbm import block
from lbmlearn.lbm.boundaries.wall_cells import OPEN, block_images, standard_images


def tables(routine: Routine, syntax: Syntax) -> dict[str, Any] | None:
    """What the template needs for the wall term, or None if the operator has none."""
    operator, lattice = routine.operator, routine.operator.lattice
    if not operator.has_wall_term:
        return None
    places = torch.as_tensor(routine.storage.order).argsort()
    return {
        "body": FunctionBody(wall_program_of(operator), syntax),
        "cells": block_images(lattice).tolist(),
        "populations": places[lattice.group].tolist(),
        "turns": lattice.turns.flatten(1).long().tolist(),
    }


@torch.no_grad()
def beside_walls(routine: Routine, cells: Cells) -> tuple[Cells, np.ndarray]:
    """Random walls for these cells, and what the module then makes of them."""
    operator, lattice, draws = routine.operator, routine.operator.lattice, np.random.default_rng(1)
    f, tau = routine.storage.restore(torch.from_numpy(cells["f"])), torch.from_numpy(cells["tau"])
    around = torch.from_numpy(cells["around"]).unflatten(1, (-1, lattice.d))
    distances = draws.choice([0, 0, 0, 0, 0.5, 0.25, 0.875, OPEN], around.shape[:2])
    distances[:, around.shape[1] // 2] = 0
    driven = torch.arange(len(f))[:, None] % 2 * 1.0
    rows, images, geometry = standard_images(lattice, torch.from_numpy(distances), False)
    geometry[:, around.shape[1] // 2] = driven[rows, 0]
    turned = around[rows[:, None], block_images(lattice)[images]] @ lattice.turns[images].mT
    terms = operator.wall_term(turned, geometry, tau[rows])
    post = operator.collide_block(f, block.marked(around, driven * bool(operator.clearance)), tau)
    post.index_put_((rows[:, None], lattice.group[images]), terms, accumulate=True)
    return {"distances": distances, "driven": driven.numpy()}, routine.storage.store(post).numpy()
