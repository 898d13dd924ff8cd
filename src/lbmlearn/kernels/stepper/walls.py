"""A collision's wall term, as one more kernel on the list of the cells beside a boundary."""

from collections.abc import Mapping

import numpy as np

from lbmlearn.kernels.codegen.kernel import Kernel
from lbmlearn.kernels.stepper.layout import Layout
from lbmlearn.kernels.stepper.loop import Pass, Walls
from lbmlearn.kernels.stepper.patches import sent_addresses, velocity_addresses
from lbmlearn.lbm.boundaries.wall_cells import WallCells


def bind_walls(
    layout: Layout, cells: WallCells, kernel: Kernel, starts: np.ndarray,
    uniforms: Mapping[str, np.ndarray],
) -> Walls:  # fmt: skip
    """The wall term's arrays, for the velocity whose rows begin at `starts`. The float64 `uniforms`
    must stay alive."""
    rows = len(cells.targets)
    lanes = np.arange(rows + -rows % kernel.lanes).clip(max=rows - 1)
    sources = velocity_addresses(layout, cells.sources.flatten(1).T.numpy(), starts)
    signs = cells.signs.expand_as(cells.sources).flatten(1).T.contiguous().numpy()
    geometry = np.ascontiguousarray(cells.geometry.numpy()[lanes].T)
    around, terms = (np.zeros((n, len(lanes))) for n in (len(sources), layout.lattice.q))
    groups = {name: [values] for name, values in uniforms.items()}
    pointers = kernel.pointers(around=around, geometry=geometry, post=terms, **groups)
    work = Pass(kernel.address, pointers[None], kernel.scratch().view(np.uint8), 0)
    targets = sent_addresses(layout, cells.targets.T.numpy())
    return Walls(sources, signs, around, geometry, terms, targets, work, np.array([0, len(lanes)]))
