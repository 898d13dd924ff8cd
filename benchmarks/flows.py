"""`python -m benchmarks.flows [RUN TABLE]`: the solver against analytic and published flows.

With a run of the 3D cavity at Re = 1000 and Albensoeder and Kuhlmann's tables 5 and 6, it measures
that run instead. The table's columns are `table5_x,table5_v,table6_y,table6_u`, as they print them.
"""

import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from scipy.interpolate import CubicSpline

import lbmlearn
from benchmarks.tables import markdown
from lbmlearn.analysis.flows import MEASURES
from lbmlearn.analysis.tables import Row
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.flows.cavity import Cavity
from lbmlearn.lbm.lattice import D2Q9, LATTICES, viscosity
from lbmlearn.lbm.restart import POPULATIONS
from lbmlearn.lbm.scales import Scales
from lbmlearn.lbm.solver import Rollout, rollout

TAU, SIZES, WOMERSLEY = 0.8, (16, 32, 64), 4


def _run(flow: Flow, operator: str | None = None) -> Rollout:
    tau = flow.scales.tau
    collision = lbmlearn.load(operator, tau=tau) if operator else BGK(flow.lattice, tau)
    return rollout(flow, make_stepper(flow, collision))


def profiles() -> Iterator[Row]:
    for name, pulsating in (("channel", False), ("channel", True), ("kolmogorov", False)):
        for operator in (None, "bgk_any_tau"):
            errors = {}
            for size in SIZES:
                period = 2 * math.pi * (size / 2 / WOMERSLEY) ** 2 / viscosity(TAU)
                spec = {"size": size, "reynolds": 5, "period": period if pulsating else None}
                flow = build_flow({"name": name, **spec}, D2Q9, TAU)
                errors[f"L = {size}"] = MEASURES.of(flow).accuracy(_run(flow, operator))[
                    "profile_error"
                ]
            *_, coarse, fine = errors.values()
            case = {"Flow": name, "Pulsating": str(pulsating), "Collision": operator or "BGK"}
            yield case | errors | {"Order": math.log2(coarse / fine)}


def staircase() -> Iterator[Row]:
    for size in (10, 20, 30):
        smooth = build_flow({"name": "cylinder", "size": size}, D2Q9)
        with tempfile.TemporaryDirectory() as folder:
            np.save(mask := Path(folder, "mask.npy"), ~smooth.fluid.numpy())
            drawn = build_flow({"name": "obstacle", "mask": mask}, D2Q9)
        ours, theirs = (MEASURES.of(flow).summary(_run(flow))["drag"] for flow in (drawn, smooth))
        yield {"Diameter": size, "obstacle": ours, "cylinder": theirs, "Gap": ours / theirs - 1}


def cube(run: Path, table: Path) -> Iterator[Row]:
    """Their cube is centred on the origin, and their lid lies at x = -1/2 and moves in +y."""
    f = torch.from_numpy(np.load(run / POPULATIONS)["f"])
    scales = json.loads((run / "metrics.json").read_text())
    lattice = next(lattice for lattice in LATTICES.values() if lattice.q == f.shape[-1])
    flow = Cavity(lattice, Scales(scales["size"], scales["speed"], scales["tau"]))
    positions, u, v = flow.centrelines(f)
    x, along, y, across = np.loadtxt(table, delimiter=",", skiprows=1)[1:-1].T  # without the walls
    for name, line, at, values in (("u", u, 0.5 - x, along), ("v", v, 0.5 + y, -across)):
        yield {
            "Line": name,
            "Largest error": np.abs(CubicSpline(positions, line)(at) - values).max(),
        }


if __name__ == "__main__":
    for rows in [cube(*map(Path, sys.argv[1:]))] if sys.argv[1:] else [profiles(), staircase()]:
        print(f"\n{markdown(rows)}", flush=True)
