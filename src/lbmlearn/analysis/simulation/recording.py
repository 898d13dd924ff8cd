"""A running flow as files: VTK for ParaView, and an animation."""

import bisect
import logging
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw, ImageOps, ImageSequence
from pyevtk.hl import imageToVTK

from lbmlearn.analysis.plots import SOLID_GREY, in_plane
from lbmlearn.files import atomic
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.solver import Rollout

log = logging.getLogger(__name__)

_FRAMES_PER_PERIOD = 10  # the fewest that show a pulse
_ANIMATION, _EARLIER = "animation.gif", "earlier.gif"
_WIDTH, _CAPTION = 480, 16  # pixels; the width is the least
_FRAME_MILLISECONDS = 80
_UNLISTED = 0.1  # of the frames: an index that was rewritten for each would take quadratic time
_TOP_SPEED = 3  # times the flow's own: the last steps of a blow-up do not get to set the colours


def fields(flow: Flow, run: Rollout) -> dict[str, np.ndarray]:
    """The fluid's `rho` and `u`, in lattice units. Solid cells are at rest."""
    rho, u = (values.numpy() for values in flow.moments(run.field, run.steps))
    if (fluid := flow.fluid.numpy()[..., None]).all():
        return {"rho": rho[..., 0], "u": u}
    return {"rho": np.where(fluid, rho, 1.0)[..., 0], "u": u * fluid}


def write_vtk(flow: Flow, run: Rollout, path: Path) -> None:
    values = fields(flow, run)
    rho, fluid = np.atleast_3d(values["rho"]), np.atleast_3d(flow.fluid.numpy().view(np.uint8))
    u = [np.asfortranarray(np.atleast_3d(along)) for along in np.moveaxis(values["u"], -1, 0)]
    data = {
        "rho": np.asfortranarray(rho),
        "u": (*u, *[np.zeros(rho.shape, order="F")] * (3 - len(u))),
        "fluid": np.asfortranarray(fluid),
    }
    with atomic(path) as scratch:
        imageToVTK(str(scratch.with_suffix("")), pointData=data)


class Recorder:
    """Keeps `frames` evenly spaced states after step `first` as VTK files, a GIF or both.

    Where they would be too far apart to show a flow's period, they close up towards the end.
    All that it has is on disk, so that a run which was stopped adds to its earlier frames.
    """

    def __init__(
        self, flow: Flow, folder: Path, frames: int, vtk: bool, animation: bool, first: int = 0
    ) -> None:
        self.flow, self.folder, self.vtk, self.animation = flow, folder, vtk, animation
        self._frames, self._first = frames if vtk or animation else 0, first
        self._series, self._speeds = folder / "vtk", folder / ".speeds"
        self.times = self._spread(flow.steps)
        self._seen: int | None = None
        self._listed = self._unlisted = 0

    def see(self, run: Rollout) -> None:
        coming = bisect.bisect_left(self.times, run.steps)
        if self.times[coming : coming + 1] != [run.steps] or run.steps == self._seen:
            return
        name = f"step_{run.steps:08d}"
        if self.vtk:
            write_vtk(self.flow, run, self._series / f"{name}.vti")
            self._unlisted += 1
            if self._unlisted > _UNLISTED * self._listed:
                self._write_index()
        if self.animation:
            with atomic(self._speeds / f"{name}.npy") as scratch:
                np.save(scratch, np.hypot(*in_plane(self.flow, run.velocity(self.flow)).T)[::-1])
        self._seen = run.steps

    def take_over(self, earlier: Path | None) -> None:
        """Begin with the frames of the run that led to step `first`, if its folder is known."""
        for wanted, ours in ((self.vtk, self._series), (self.animation, self._speeds)):
            if not wanted:
                continue
            frames = self._frames_in(earlier, ours) if earlier else {}
            for name, path in frames.items():
                _share(path, ours / name)
            if not frames:
                kind = "VTK series" if ours == self._series else "animation"
                log.info("The earlier run has no %s: this one's follows step %d", kind, self._first)
        if self.vtk:
            self._write_index()

    def start_over(self, last: int) -> None:
        """Drop the frames after `first`, and spread them anew for a run that ends at `last`."""
        self.times, self._seen = self._spread(last), None
        for folder in (self._series, self._speeds):
            for time, path in _by_time(folder).items():
                if time > self._first:
                    path.unlink()

    def finish(self, run: Rollout) -> None:
        if self.vtk:
            write_vtk(self.flow, run, self.folder / "fields.vti")
            self._write_index()
        if speeds := {time: np.load(path) for time, path in _by_time(self._speeds).items()}:
            peak = max(map(np.nanmax, speeds.values()))
            top = min(peak, _TOP_SPEED * self.flow.scales.speed) or 1.0
            ours = (_frame(speed, top, time) for time, speed in speeds.items())
            first, *rest = (*_pictures(self._speeds / _EARLIER), *ours)
            with atomic(self.folder / _ANIMATION) as scratch:
                first.save(
                    scratch, save_all=True, append_images=rest, duration=_FRAME_MILLISECONDS, loop=0
                )
        if run.is_over(self.flow):
            shutil.rmtree(self._speeds, ignore_errors=True)

    def _spread(self, last: int) -> list[int]:
        span = last - self._first
        count = min(self._frames, max(span, 1))
        if self.flow.period:
            periods = max(count / _FRAMES_PER_PERIOD, 1)
            span = min(span, max(round(periods * self.flow.period), count))
        return [last - span + span * k // count for k in range(1, count + 1)]

    def _frames_in(self, earlier: Path, ours: Path) -> dict[str, Path]:
        """The files of the run folder `earlier` that belong in `ours`, by their names there.

        A run that is over keeps its animation, and no longer the speeds that it was made from.
        """
        theirs = earlier / ours.name
        frames = {path.name: path for time, path in _by_time(theirs).items() if time <= self._first}
        pictures = theirs / _EARLIER if theirs.exists() else earlier / _ANIMATION
        return frames | ({_EARLIER: pictures} if ours == self._speeds and pictures.exists() else {})

    def _write_index(self) -> None:
        """The `.pvd` file, from which ParaView reads the series with its times."""
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        frames = _by_time(self._series)
        self._listed, self._unlisted = len(frames), 0
        for time, path in frames.items():
            file = path.relative_to(self.folder).as_posix()
            ElementTree.SubElement(collection, "DataSet", timestep=str(time), file=file)
        ElementTree.indent(root)
        with atomic(self.folder / "series.pvd") as scratch:
            ElementTree.ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)


def _by_time(folder: Path) -> dict[int, Path]:
    found = ((int(path.stem.removeprefix("step_")), path) for path in folder.glob("step_*"))
    return dict(sorted(found))


def _share(source: Path, target: Path) -> None:
    """A hard link, which takes no room, or else a copy."""
    if not target.exists():
        with atomic(target) as scratch:
            try:
                scratch.hardlink_to(source)
            except OSError:
                shutil.copyfile(source, scratch)


def _pictures(animation: Path) -> list[Image.Image]:
    if not animation.exists():
        return []
    try:
        with Image.open(animation) as gif:
            return [frame.convert("RGB") for frame in ImageSequence.Iterator(gif)]
    except OSError as error:
        log.warning("the earlier run's animation is left out, as it is damaged (%s)", error)
        return []


def _frame(speed: np.ndarray, top: float, time: int) -> Image.Image:
    colours = colormaps["viridis"].with_extremes(bad=SOLID_GREY)
    image = Image.fromarray(colours((speed / top).clip(0, 1), bytes=True)[..., :3])
    zoom = -(-_WIDTH // image.width)
    image = image.resize((zoom * image.width, zoom * image.height), Image.Resampling.BILINEAR)
    framed = ImageOps.expand(image, (0, _CAPTION, 0, 0), "white")
    ImageDraw.Draw(framed).text((2, 2), f"step {time}, speeds from 0 to {top:.2g}", "black")
    return framed
