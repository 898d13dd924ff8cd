"""The formats whose arrays name their axes: NetCDF and Zarr through xarray, and VTK."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lbmlearn.data.readers import paths
from lbmlearn.errors import InputError, import_extra


@dataclass(frozen=True)
class Labelled:
    """An array in memory, with the part of an xarray variable's interface that the readers use."""

    values: np.ndarray
    dims: tuple[str, ...]
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.values[index]


@contextmanager
def xarray_variables(path: Path) -> Iterator[dict[str, Any]]:
    """A file's variables and coordinates by `group/name`. They are unpacked as they are read."""
    is_zarr = path.suffix.lower() in paths.ZARR
    engine, extra = ("zarr", "zarr") if is_zarr else ("netCDF4", "netcdf")
    xarray, _ = import_extra("xarray", extra), import_extra(engine, extra)
    options = {"decode_times": False, "decode_timedelta": False, "cache": False}
    options |= {"consolidated": False} if is_zarr else {}
    with ExitStack() as stack:
        groups = xarray.open_groups(path, engine=engine.lower(), **options)
        yield {
            f"{group}/{name}".strip("/"): variable
            for group, dataset in groups.items()
            for name, variable in stack.enter_context(dataset).variables.items()
        }


def vtk_arrays(path: Path) -> dict[str, Labelled]:
    """The arrays of a Cartesian grid, at its points or else its cells, with their coordinates."""
    pyvista = import_extra("pyvista", "vtk")
    catching = pyvista.VtkErrorCatcher(send_to_logging=False)
    with catching as caught, pyvista.vtk_verbosity("off"), warnings.catch_warnings(action="ignore"):
        grid = pyvista.read(path)
    if caught.events or not grid.n_points:
        raise ValueError("VTK cannot read it")
    if not isinstance(grid, pyvista.ImageData | pyvista.RectilinearGrid):
        raise InputError(f"it holds a {type(grid).__name__}. Resample it to an image, as .vti")
    lines = grid.cast_to_rectilinear_grid() if isinstance(grid, pyvista.ImageData) else grid
    axes = {name: x for name in "xyz" if len(x := np.array(getattr(lines, name))) > 1}
    data = grid.point_data
    if not data:
        data, centres = grid.cell_data, {name: (x[1:] + x[:-1]) / 2 for name, x in axes.items()}
        axes = {name: x for name, x in centres.items() if len(x) > 1}
    shape, arrays = [len(x) for x in axes.values()], {}
    for name, flat in data.items():
        values = np.array(flat).reshape(*shape, *flat.shape[1:], order="F")
        if flat.shape[1:] == (3,):  # a vector has three components even in a plane
            values = values[..., ["xyz".index(axis) for axis in axes]]
        arrays[name] = Labelled(values, (*axes, "component")[: values.ndim])
    return arrays | {name: Labelled(x, (name,)) for name, x in axes.items()}


def vtk_series(path: Path) -> dict[Path, float]:
    """The files that a `.pvd` lists, each with its time."""
    try:
        datasets = import_extra("pyvista", "vtk").PVDReader(path).datasets
    except (SyntaxError, KeyError, IndexError) as error:
        raise InputError(f"{path} is cut off, damaged or not a .pvd file ({error})") from None
    return {path.parent / dataset.path: float(dataset.time) for dataset in datasets}
