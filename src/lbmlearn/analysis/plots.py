"""Pictures of flows."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from lbmlearn.analysis.reference import published_for
from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.solver import Rollout

T = TypeVar("T")

SOLID_GREY = "0.55"
_TITLE_WIDTH = 36  # the letters that fit over the narrowest panel
_LINES: Sequence[dict[str, Any]] = (
    {"color": "black", "linewidth": 2.5},
    {"color": "tab:red", "linestyle": "--"},
)


def plain(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def styled(items: Mapping[str, T]) -> Iterator[tuple[str, T, dict[str, Any]]]:
    """The label, the item and the line style of one run, or of a control and a run."""
    for (label, item), style in zip(items.items(), _LINES, strict=False):
        yield plain(label), item, style


def mid_plane(u: Tensor) -> Tensor:
    """A velocity field as `(nx, ny, 2)`: of a 3D one, the part in the plane halfway along z."""
    return u[:, :, u.shape[2] // 2, :2] if u.shape[-1] == 3 else u


def in_plane(flow: Flow, u: Tensor) -> np.ndarray:
    """The velocity `u` in the `mid_plane`. It is NaN inside solids."""
    fluid = mid_plane(flow.fluid[..., None].expand_as(u))
    return torch.where(fluid, mid_plane(u), torch.nan).numpy()


def plane_velocity(flow: Flow, f: Tensor) -> np.ndarray:
    """The velocity of the populations `f` in the plane that pictures show."""
    return in_plane(flow, flow.lattice.velocity(f.cpu()))


def panels(count: int, shape: tuple[int, ...]) -> tuple[Figure, list[Axes]]:
    """Axes for fields of one shape: in rows of up to five, or stacked if the fields are long."""
    aspect = shape[0] / shape[1]
    columns = 1 if aspect > 2 else -(-count // -(-count // 5))
    rows = -(-count // columns)
    width = 9.0 if aspect > 2 else 3.1 if count > 1 else 4.5
    size = (width * columns + 1.1, (width / aspect + 0.4) * rows + 0.3)
    figure = Figure(figsize=size, layout="constrained")
    bare = {"xticks": [], "yticks": [], "facecolor": SOLID_GREY}
    return figure, [figure.add_subplot(rows, columns, i + 1, **bare) for i in range(count)]


def _panel_title(label: str) -> str:
    return plain(textwrap.fill(label, _TITLE_WIDTH))


def speed_figure(fields: Mapping[str, np.ndarray], title: str) -> Figure:
    """Speed and streamlines side by side, all on the colour scale of the first sound field."""
    figure, grid = panels(len(fields), next(iter(fields.values())).shape)
    peaks = (np.nanmax(np.hypot(*u.T)) for u in fields.values())
    top = next((peak for peak in peaks if 0 < peak < 1), 1.0)
    for axes, (label, u) in zip(grid, fields.items(), strict=True):
        speed = np.hypot(*u.T)
        image = axes.imshow(speed, origin="lower", vmin=0, vmax=top, interpolation="bilinear")
        peak = np.nanmax(speed)
        if 0 < peak < np.inf:
            x, y = np.arange(u.shape[0]), np.arange(u.shape[1])
            axes.streamplot(
                x,
                y,
                u.T[0] / peak,
                u.T[1] / peak,
                color="white",
                density=0.7,
                linewidth=0.6,
                arrowsize=0.6,
            )
        note = f"\noff the scale: peak {peak:.2g}" if peak > 1.5 * top else ""
        axes.set(xlim=(-0.5, u.shape[0] - 0.5), ylim=(-0.5, u.shape[1] - 0.5))
        axes.set_title(_panel_title(label) + note, fontsize=10)
    figure.colorbar(image, ax=grid, label="speed (lattice units)", shrink=0.85)
    figure.suptitle(title)
    return figure


def vorticity_figure(velocities: Mapping[str, Tensor], title: str) -> Figure:
    """Periodic fields side by side, all on the colour scale of the first."""
    fields = {k: spectral.vorticity(mid_plane(u.cpu())).numpy() for k, u in velocities.items()}
    return curl_figure(fields, title, np.abs(next(iter(fields.values()))).max())


def curl_figure(fields: Mapping[str, np.ndarray], title: str, top: float) -> Figure:
    """Vorticities `(nx, ny)` side by side, on a colour scale from `-top` to `top`."""
    figure, grid = panels(len(fields), next(iter(fields.values())).shape)
    for axes, (label, field) in zip(grid, fields.items(), strict=True):
        image = axes.imshow(field.T, "RdBu_r", origin="lower", vmin=-top, vmax=top)
        axes.set_title(_panel_title(label), fontsize=10)
    figure.colorbar(image, ax=grid, label="vorticity (lattice units)", shrink=0.85)
    figure.suptitle(title)
    return figure


def draw_spectrum(axes: Axes, u: Tensor, **style: Any) -> None:
    energy = spectral.spectrum(u.cpu())
    axes.loglog(range(1, len(energy)), energy[1:], **style)
    axes.set(xlabel="wavenumber", ylabel="energy spectrum at the end")


def spectrum_figure(velocities: Mapping[str, Tensor], title: str) -> Figure:
    axes = (figure := Figure(figsize=(6.4, 4), layout="constrained")).subplots()
    for label, u, style in styled(velocities):
        draw_spectrum(axes, u, label=label, **style)
    axes.legend(title=title)
    return figure


def series_figure(flow: Flow, runs: Mapping[str, Rollout]) -> Figure:
    """Each observation of a flow against time."""
    names = list(next(iter(runs.values())).series)
    figure = Figure(figsize=(6.4, 1.6 + 2.2 * len(names)), layout="constrained")
    grid = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(grid, names, strict=True):
        for label, run, style in styled(runs):
            axes.plot(run.times, run.series[name], label=label, **style)
        axes.set_ylabel(plain(name.replace("_", " ")))
    grid[0].legend()
    grid[0].set_title(plain(f"{flow.name}: {flow.scales}"), fontsize=9)
    grid[-1].set_xlabel("step")
    return figure


def centreline_axes(flow: Cavity) -> tuple[Figure, Sequence[Axes]]:
    """Empty axes for u and v, with the published values if there are any."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = grid = figure.subplots(1, 2)
    left.set(xlabel="y / L", ylabel="u / lid speed on x = L / 2")
    right.set(xlabel="x / L", ylabel="v / lid speed on y = L / 2")
    for source, marker in (("marchi", "x"), ("ghia", "o")):
        for axes, profile in zip(grid, published_for(source, flow), strict=False):
            label = f"{source.title()} et al."
            axes.plot(*profile, marker, color="tab:gray", fillstyle="none", label=label, zorder=3)
    return figure, grid
