"""`python -m benchmarks.forced TABLE`: the parts of the forced study that `compare` does not run.

Those of jax-cfd need the extra `dev` and `pip install --no-deps jax-cfd tree-math seaborn`.
"""

import functools
import math
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch

import lbmlearn
from benchmarks.tables import chosen_table, print_rows
from lbmlearn.analysis.averages import jackknife, mean_of
from lbmlearn.analysis.closure.benchmark import CORRELATED
from lbmlearn.analysis.closure.forecast import correlations, lasting
from lbmlearn.analysis.tables import Row
from lbmlearn.data.trajectories import Reference
from lbmlearn.lbm import spectral
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.collisions.central_mrt import CentralMRT
from lbmlearn.lbm.incompressible import Spectral
from lbmlearn.lbm.lattice import D2Q9

FIRST_SEED, CACHE = 7000, Path("outputs/cache")
_VISCOSITY, _DRAG, _WAVES, _INTERVAL = 1e-3, 0.1, 4, 1 / 16
_STRIDES = 9  # between two snapshots on 64^2, which is just under Kochkov's time step of 0.00701
_WELL_PAST = 0.005  # below the threshold, the fields' mean without any one of them has crossed too


def references(
    seeds: range, flow: Mapping[str, Any] | None = None, tau: float | None = None
) -> list[Reference]:
    flow, settings = flow or {"name": "forced_turbulence"}, (BGK(D2Q9, 1.0), 4, "auto", CACHE)
    return [Reference.of_flow(flow, tau, seed, *settings) for seed in seeds]


def convergence() -> Iterator[Row]:
    """The reference against the same solver on a grid 1.5 times finer."""
    for seed, reference in enumerate(references(range(FIRST_SEED, FIRST_SEED + 4)), FIRST_SEED):
        finer = reference.follow(Spectral(D2Q9, 1.0), 1.5 * reference.refine)
        least = correlations(finer.u, reference.trajectory.u).min().item()
        yield {"seed": seed, "least_correlation": least}


def jax_cfd() -> Iterator[Row]:
    """Its finite volumes with their default settings, until the correlation is lost."""
    fields = references(range(FIRST_SEED, FIRST_SEED + 16))
    for size in (64, 128, 256, 512):
        advance, curves = _finite_volumes(size), [[1.0] * len(fields)]
        states = [_on_faces(reference, size) for reference in fields]
        while np.mean(curves[-1]) > CORRELATED - _WELL_PAST and len(curves) <= fields[0].last:
            states = list(map(advance, states))
            truth = torch.stack([reference.trajectory.u[len(curves)] for reference in fields])
            curves.append(correlations(torch.stack([*map(_on_nodes, states)]), truth).tolist())
        times = _INTERVAL * np.arange(len(curves))
        mean, half = mean_of(jackknife(functools.partial(lasting, times), np.transpose(curves)))
        yield {
            "grid": size,
            "correlation_time": mean,
            "ci95_low": mean - half,
            "ci95_high": mean + half,
        }


def jax_cfd_times() -> Iterator[Row]:
    """The seconds for a run as long as those of `compare`."""
    (reference,) = references(range(FIRST_SEED, FIRST_SEED + 1))
    for size in (64, 128, 256, 512):
        advance, state, best = _finite_volumes(size), _on_faces(reference, size), math.inf
        for _ in range(4):
            started = time.perf_counter()
            advance(state)[0].data.block_until_ready()
            best = min(best, time.perf_counter() - started)
        yield {"grid": size, "seconds": best * reference.last}


def snapshots() -> Iterator[Row]:
    """Writes `forced.nc` by jax-cfd's own functions: runs on 512^2 with central differences."""
    import jax
    from jax_cfd.data import xarray_utils

    cfd, size, count = _cfd(), 512, 64
    convect = {
        "convect": cfd.advection.convect_linear,
        "time_stepper": cfd.time_stepping.classic_rk4,
    }
    advance, runs = _finite_volumes(size, _STRIDES // 3, **convect), []
    for reference in references(range(1000, 1005)):
        states = [_on_faces(reference, size)]
        for _ in range(count):
            states.append(advance(states[-1]))
        halved = [
            cfd.resize.downsample_staggered_velocity(_grid(size), _grid(size // 2), x)
            for x in states
        ]
        runs.append([np.stack([x[axis].data for x in halved]) for axis in range(2)])
    velocity = tuple(jax.numpy.stack(component) for component in zip(*runs, strict=True))
    times = _INTERVAL * np.arange(count + 1)
    dataset = xarray_utils.velocity_trajectory_to_xarray(
        velocity, _grid(size // 2), times, samples=True
    )
    dataset.to_netcdf("forced.nc")
    yield {"file": "forced.nc", **dataset.sizes}


def snapshot_errors() -> Iterator[Row]:
    """Closures that were trained on `forced.nc` and on references, on four new fields each."""
    closures = {name: lbmlearn.load(f"outputs/{name}") for name in ("jax_cfd", "own_references")}
    tau = closures["jax_cfd"].tau
    flow = {"name": "forced_turbulence", "size": 64, "reynolds": 2 * math.pi / _VISCOSITY}
    fields = references(range(FIRST_SEED, FIRST_SEED + 4), flow | {"duration": 4}, tau)
    for name, collision in {"nothing": CentralMRT(D2Q9, tau), **closures}.items():
        yield {"trained_on": name, "error": fmean(x.error(collision) for x in fields)}


def _cfd() -> Any:
    import jax

    for name in ("map", "flatten", "unflatten", "leaves"):  # jax-cfd 0.2.1 uses the older names
        setattr(jax, f"tree_{name}", getattr(jax.tree, name))
    import jax_cfd.base

    return jax_cfd.base


def _grid(size: int) -> Any:
    return _cfd().grids.Grid((size, size), domain=[(0, 2 * math.pi)] * 2)


def _finite_volumes(size: int, strides: int = _STRIDES, **options: Any) -> Callable[[Any], Any]:
    """From one snapshot to the next."""
    import jax

    cfd, grid, count = _cfd(), _grid(size), strides * size // 64
    forcing = cfd.forcings.simple_turbulence_forcing(grid, 1, _WAVES, -_DRAG)
    step = cfd.equations.semi_implicit_navier_stokes(
        1.0, _VISCOSITY, _INTERVAL / count, grid, forcing=forcing, **options
    )
    return jax.jit(cfd.funcutils.repeated(step, count))


def _face_means(size: int) -> torch.Tensor:
    """For each mode and component, from the value at a node to the mean over an upper face."""
    k = spectral.wavenumbers(size) / size
    return (1j * math.pi * (k + k.sum(-1, keepdim=True))).exp() * k.flip(-1).sinc()


def _on_faces(reference: Reference, size: int) -> Any:
    """The reference's first field, in its own units."""
    cfd, fine, grid = _cfd(), reference.flow.refined(reference.refine), _grid(size)
    u = fine.lattice.velocity(fine.measured(reference.start_on(reference.refine), 0))
    modes = torch.fft.fft2(spectral.resample(u / fine.scales.speed, size), dim=(0, 1))
    faces = torch.fft.ifft2(modes * _face_means(size), dim=(0, 1)).real.float().numpy()
    periodic = cfd.boundaries.periodic_boundary_conditions(2)
    return cfd.initial_conditions.wrap_variables(
        [faces[..., 0], faces[..., 1]], grid, [periodic] * 2
    )


def _on_nodes(state: Any) -> torch.Tensor:
    faces = torch.from_numpy(np.stack([component.data for component in state], -1)).double()
    modes = torch.fft.fft2(faces, dim=(0, 1)) / _face_means(len(faces))
    return spectral.resample(torch.fft.ifft2(modes, dim=(0, 1)).real, 64)


if __name__ == "__main__":
    print_rows(chosen_table([convergence, jax_cfd, jax_cfd_times, snapshots, snapshot_errors])())
