"""`lbmlearn simulate` from its start to its last picture, on one thread, in a new process."""

import io
import math
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout

import numpy as np

from benchmarks.speed.rollouts import classical, mlups, ours, vortex
from benchmarks.speed.timing import apart, peak_megabytes, seconds, threads
from lbmlearn.analysis.tables import Row
from lbmlearn.cli.main import main
from lbmlearn.lbm.lattice import D3Q27

_CUMULANTS = "lattice=d3q27 collision=cumulant"
_STEPS = 600


def _simulate(options: str) -> float:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        return seconds(main, ["simulate", *options.split(), "threads=1", f"out={folder}/run"])


def _cost(options: str, size: int, steps: int) -> tuple[float, float, float]:
    """The seconds after a small run has compiled all, and the peak memory before and after."""
    _simulate(f"{options} flow.size=8 flow.steps=2")
    idle = peak_megabytes()
    return _simulate(f"{options} flow.size={size} flow.steps={steps}"), idle, peak_megabytes()


def _copies(megabytes: float, size: int, dtype: str = "float64") -> float:
    return 1e6 * megabytes / (size**3 * D3Q27.q * np.dtype(dtype).itemsize)


def against_the_kernel() -> Iterator[Row]:
    flow = vortex(112, D3Q27)
    taken, idle, peak = apart(
        "forkserver", _cost, f"{_CUMULANTS} tau={flow.scales.tau}", 112, _STEPS
    )
    with threads(1):
        (kernel,) = mlups(flow, ours(flow, classical("cumulant", D3Q27)))
    whole = _STEPS * math.prod(flow.shape) / taken / 1e6
    yield {
        "Run": f"Cumulants, 112³, {_STEPS} steps",
        "Its rate over the kernel's": f"{whole:.1f} / {kernel:.1f} = {whole / kernel:.2f}",
        "Memory above idle (MB)": f"{peak - idle:,.0f}",
        "Copies of the field": _copies(peak - idle, 112),
    }


def largest() -> Iterator[Row]:
    """D3Q27 on 256³, for a few steps. The peak is that of the whole process."""
    for title, options in (
        ("Cumulants", _CUMULANTS),
        ("`stencil_3d`", "operator=stencil_3d"),
        ("`stencil_3d`, turbulence", "operator=stencil_3d flow=decaying_turbulence"),
    ):
        row: dict[str, object] = {"Run": title}
        for dtype in ("float64", "float32"):
            *_, peak = apart("forkserver", _cost, f"{options} dtype={dtype}", 256, 2)
            row[f"Peak in {dtype} (GB)"] = peak / 1000
        yield row
