"""A flow's set-up, said and drawn before it runs."""

import logging
from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lbmlearn.analysis.benchmark import save_figure
from lbmlearn.analysis.plots import SOLID_GREY, plain
from lbmlearn.lbm.flows import Flow

log = logging.getLogger(__name__)

_COLOURS = ("#dcecf7", SOLID_GREY, "#14213d", "tab:orange", "tab:red", "tab:purple", "tab:green")
_INCHES, _DOTS_PER_INCH = (9.0, 7.0), 110


def show_setup(flow: Flow, folder: Path) -> None:
    """Log the notes of `flow.setup`, and draw its regions in `folder`."""
    for note in flow.setup.notes:
        log.info("%s", note)
    if flow.setup.regions:
        save_figure(setup_figure(flow), path := folder / "setup.png")
        log.info("The set-up is drawn in %s", path)


def setup_figure(flow: Flow) -> Figure:
    """Each region in a colour of its own, on axes that count cells. In 3D, halfway along z."""
    length, height = flow.shape[:2]
    inches = min(_INCHES[0] / length, _INCHES[1] / height)
    # With more cells than dots, a dot shows the last region in it, so that no thin part is lost.
    stride = int(np.ceil(1.2 / (inches * _DOTS_PER_INCH)))
    starts = [np.arange(0, cells, stride) for cells in (length, height)]
    picture, legend = np.ones((*map(len, starts), 3)), []
    for n, (name, cells) in enumerate(flow.setup.regions.items()):
        plane = np.atleast_3d(cells)[:, :, np.atleast_3d(cells).shape[2] // 2]
        for axis, start in enumerate(starts):
            plane = np.logical_or.reduceat(plane, start, axis)
        picture[plane] = colour = to_rgb(_COLOURS[n % len(_COLOURS)])
        if count := int(cells.sum()):
            legend.append(Patch(fc=colour, ec="black", label=plain(f"{name}: {count:,}")))

    size = (max(inches * length, 6) + 0.8, inches * height + 1.7)
    axes = (figure := Figure(figsize=size, layout="constrained")).subplots()
    edges = (-0.5, length - 0.5, -0.5, height - 0.5)
    axes.imshow(picture.swapaxes(0, 1), origin="lower", extent=edges, interpolation="nearest")
    axes.set(xlabel="x", ylabel="y")
    axes.set_title(plain(f"{flow.name}: {length} x {height} cells"), fontsize=10)
    figure.legend(handles=legend, loc="outside lower center", ncols=3, frameon=False)
    return figure
