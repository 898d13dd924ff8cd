"""Pictures of flows."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from lbmlearn.analysis.reference import published
from lbmlearn.lbm import spectral
from lbmlearn.lbm.flows import Flow
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.flows.cylinder import Cylinder
from lbmlearn.lbm.flows.periodic import PeriodicFlow
from lbmlearn.lbm.flows.taylor_green import TaylorGreen
from lbmlearn.lbm.solver import Rollout

_LINES: Sequence[dict[str, Any]] = (
    {"color": "black", "linewidth": 2.5},
    {"color": "tab:red", "linestyle": "--"},
)


def plain(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def plane_velocity(flow: Flow, f: Tensor) -> np.ndarray:
    """The velocity `(nx, ny, 2)`, on the plane z = 0 of a 3D flow. It is NaN inside solids."""
    u = torch.where(flow.fluid[..., None], flow.lattice.velocity(f.cpu()), torch.nan)
    return (u[:, :, 0, :2] if flow.lattice.d == 3 else u).numpy()


def panels(count: int, shape: tuple[int, ...]) -> tuple[Figure, list[Axes]]:
    """Axes for fields of one shape: in rows of up to five, or stacked if the fields are long."""
    aspect = shape[0] / shape[1]
    columns = 1 if aspect > 2 else -(-count // -(-count // 5))
    rows = -(-count // columns)
    width = 9.0 if aspect > 2 else 3.1 if count > 1 else 4.5
    size = (width * columns + 1.1, (width / aspect + 0.4) * rows + 0.3)
    figure = Figure(figsize=size, layout="constrained")
    grid = [figure.add_subplot(rows, columns, i + 1, xticks=[], yticks=[]) for i in range(count)]
    return figure, grid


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
        axes.set_title(plain(label) + note, fontsize=10)
    figure.colorbar(image, ax=grid, label="speed (lattice units)", shrink=0.85)
    figure.suptitle(title)
    return figure


def vorticity_figure(velocities: Mapping[str, Tensor], title: str) -> Figure:
    """Periodic fields side by side, all on the colour scale of the first."""
    fields = {label: spectral.vorticity(u.cpu()).numpy() for label, u in velocities.items()}
    first = next(iter(fields.values()))
    figure, grid = panels(len(fields), first.shape)
    top = np.abs(first).max()
    for axes, (label, field) in zip(grid, fields.items(), strict=True):
        image = axes.imshow(field.T, "RdBu_r", origin="lower", vmin=-top, vmax=top)
        axes.set_title(plain(label), fontsize=10)
    figure.colorbar(image, ax=grid, label="vorticity (lattice units)", shrink=0.85)
    figure.suptitle(title)
    return figure


def draw_spectrum(axes: Axes, u: Tensor, **style: Any) -> None:
    energy = spectral.spectrum(u.cpu())
    axes.loglog(range(1, len(energy)), energy[1:], **style)
    axes.set(xlabel="wavenumber", ylabel="energy spectrum at the end")


def series_figure(flow: Flow, runs: Mapping[str, Rollout]) -> Figure:
    """Each observation of a flow against time."""
    names = list(next(iter(runs.values())).series)
    figure = Figure(figsize=(6.4, 1.6 + 2.2 * len(names)), layout="constrained")
    grid = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(grid, names, strict=True):
        for (label, run), style in zip(runs.items(), _LINES, strict=False):
            axes.plot(run.times, run.series[name], label=plain(label), **style)
        axes.set_ylabel(name.replace("_", " "))
    if isinstance(flow, Cylinder):  # the jolt of the start does not get to set the scale
        for axes in grid:
            late = np.concatenate([np.array_split(line.get_ydata(), 4)[-1] for line in axes.lines])
            margin = 0.2 * np.abs(late).max() if len(late) else 0
            if 0 < margin < np.inf:
                axes.set_ylim(late.min() - margin, late.max() + margin)
    if isinstance(flow, TaylorGreen):
        first = next(iter(runs.values()))
        start = first.series["mean_speed"][0].item()
        exact = start * np.exp(-flow.decay_rate * first.times.numpy())
        grid[0].semilogy(first.times, exact, ":", color="grey", label="analytic")
        margin = start / max(exact[-1], start / 10)  # a slow decay still fills the axes
        grid[0].set_ylim(max(exact[-1] / margin, 1e-18), start * margin**2)
    grid[0].legend()
    grid[0].set_title(f"{flow.name}: {flow.scales}", fontsize=9)
    grid[-1].set_xlabel("step")
    return figure


def centreline_axes(flow: Cavity) -> tuple[Figure, Sequence[Axes]]:
    """Empty axes for u and v, with the published values if there are any."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = grid = figure.subplots(1, 2)
    left.set(xlabel="y / L", ylabel="u / lid speed on x = L / 2")
    right.set(xlabel="x / L", ylabel="v / lid speed on y = L / 2")
    for source, marker in (("marchi", "x"), ("ghia", "o")):
        for axes, profile in zip(grid, published(source, flow.scales.reynolds), strict=False):  # type: ignore[arg-type]
            label = f"{source.title()} et al."
            axes.plot(*profile, marker, color="tab:gray", fillstyle="none", label=label, zorder=3)
    return figure, grid


def centreline_figure(flow: Cavity, runs: Mapping[str, Rollout]) -> Figure:
    figure, grid = centreline_axes(flow)
    for (label, run), style in zip(runs.items(), _LINES, strict=False):
        positions, *lines = flow.centrelines(run.f)
        for axes, line in zip(grid, lines, strict=True):
            axes.plot(positions, line.clip(-1.1, 1.1), label=plain(label), **style)
    grid[0].legend()
    figure.suptitle(f"cavity: {flow.scales}")
    return figure


def flow_figures(flow: Flow, runs: Mapping[str, Rollout]) -> dict[str, Any]:
    """What to draw of one run, or of a control and a run, as functions by name."""

    title = f"{flow.name}, Re = {flow.scales.reynolds:.5g}"
    states = {
        f"{label}, {'diverged after ' if run.diverged else ''}step {run.steps}": run.f
        for label, run in runs.items()
    }

    def speed() -> Figure:
        return speed_figure({label: plane_velocity(flow, f) for label, f in states.items()}, title)

    def vorticity() -> Figure:
        return vorticity_figure({k: flow.lattice.velocity(f) for k, f in states.items()}, title)

    def spectrum() -> Figure:
        axes = (figure := Figure(figsize=(6.4, 4), layout="constrained")).subplots()
        for (label, f), style in zip(states.items(), _LINES, strict=False):
            draw_spectrum(axes, flow.lattice.velocity(f), label=plain(label), **style)
        axes.legend(title=title)
        return figure

    if isinstance(flow, PeriodicFlow):
        history = functools.partial(series_figure, flow, runs)
        return {"vorticity": vorticity, "spectrum": spectrum, "history": history}
    if isinstance(flow, Cavity):
        return {"speed": speed, "centrelines": lambda: centreline_figure(flow, runs)}
    curve = "decay" if isinstance(flow, TaylorGreen) else "history"
    return {"speed": speed, curve: lambda: series_figure(flow, runs)}
