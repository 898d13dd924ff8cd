"""A running flow as files: VTK for ParaView, and an animation."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from PIL import Image
from pyevtk.hl import imageToVTK
from torch import Tensor

from lbmlearn.analysis.plots import plane_velocity
from lbmlearn.files import atomic
from lbmlearn.lbm.flows import Flow

_WIDTH = 480  # pixels, roughly


def fields(flow: Flow, f: Tensor) -> dict[str, np.ndarray]:
    """`rho` and `u` in lattice units. Solid cells are at rest."""
    rho, momentum = flow.lattice.moments(f.cpu())
    u = (momentum / rho * flow.fluid[..., None]).numpy()
    return {"rho": np.where(flow.fluid, rho[..., 0], 1.0), "u": u}


def write_vtk(flow: Flow, f: Tensor, path: Path) -> None:
    values = fields(flow, f)
    rho, fluid = np.atleast_3d(values["rho"]), np.atleast_3d(flow.fluid.numpy().astype(np.uint8))
    u = [np.atleast_3d(component).copy() for component in np.moveaxis(values["u"], -1, 0)]
    data = {
        "rho": rho.copy(),
        "u": (*u, *[np.zeros(rho.shape)] * (3 - len(u))),
        "fluid": fluid.copy(),
    }
    with atomic(path) as scratch:
        imageToVTK(str(scratch.with_suffix("")), pointData=data)


class Recorder:
    """Watches a rollout, and keeps about `frames` of its states as VTK files, a GIF or both."""

    def __init__(self, flow: Flow, folder: Path, frames: int, vtk: bool, animation: bool) -> None:
        self.flow, self.folder, self.vtk, self.animation = flow, folder, vtk, animation
        self._spacing, self._due = flow.steps / frames, 0.0
        self._speeds: list[np.ndarray] = []

    def __call__(self, time: int, f: Tensor) -> None:
        if time < self._due:
            return
        self._due += self._spacing
        if self.vtk:
            write_vtk(self.flow, f, self.folder / "vtk" / f"step_{time:08d}.vti")
        if self.animation:
            self._speeds.append(np.hypot(*plane_velocity(self.flow, f).T)[::-1])

    def finish(self, f: Tensor) -> None:
        if self.vtk:
            write_vtk(self.flow, f, self.folder / "fields.vti")
        if self.animation:
            # One scale for all frames, which the last steps of a blow-up do not get to set.
            top = min(np.nanmax(self._speeds), 3 * self.flow.scales.speed) or 1.0
            first, *rest = (_frame(speed / top) for speed in self._speeds)
            with atomic(self.folder / "animation.gif") as scratch:
                first.save(scratch, save_all=True, append_images=rest, duration=80, loop=0)


def _frame(values: np.ndarray) -> Image.Image:
    image = Image.fromarray(colormaps["viridis"](values.clip(0, 1), bytes=True)[..., :3])
    zoom = -(-_WIDTH // image.width)
    return image.resize((zoom * image.width, zoom * image.height), Image.Resampling.BILINEAR)
