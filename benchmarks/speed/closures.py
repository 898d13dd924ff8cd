"""Neural closures on one thread: training the manual's example on 64^2, and a wall's step."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import lbmlearn
from benchmarks.speed.timing import apart, peak_megabytes, seconds, seconds_per_step
from lbmlearn.analysis.tables import Row
from lbmlearn.kernels.engine import make_stepper
from lbmlearn.kernels.unroll import SEGMENT, Start, Unroller
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.lattice import D2Q9

_TAU, _STEPS, _ROUNDS = 0.501, 80, 9


def _example() -> tuple[Flow, Any]:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    network = nn.Sequential(nn.Conv2d(2, 16, 3), nn.SiLU(), nn.Conv2d(16, 6, 3))
    closure = lbmlearn.make_closure(network=network, tau=_TAU, symmetry="none")
    closure.network.get_parameter("gain").data.fill_(1e-3)
    return build_flow({"name": "decaying_turbulence", "size": 64}, D2Q9, _TAU), closure


class PlainClosure(nn.Module):
    """Central moments plus the network's correction, as a collision of lettuce."""

    def __init__(self, closure: Any, c: Tensor, w: Tensor) -> None:
        super().__init__()
        design = closure.card.architecture
        self.network, self.speed = closure.network.module, design.input_scale
        self.gain = nn.Parameter(closure.network.gain * design.output_scale)
        self.synthesis = closure.channels.synthesis.to(c)
        self.c, self.w = c.T[..., None, None], w[:, None, None]

    def forward(self, flow: Any) -> Tensor:
        rho, u = flow.rho(), flow.u()
        c, v = self.c, u[:, None]
        second = 4.5 * (c**2 - 1 / 3)  # each axis's populations for a moment of 2, 1 and 0
        first, zeroth = 3 * c + 2 * second * v, 1 + 3 * c * v + second * v**2
        x, y = c - v
        shear = (flow.f * x * y).sum(0) * first[0] * first[1]
        normal = (
            (flow.f * (x**2 - y**2)).sum(0) / 2 * (second[0] * zeroth[1] - zeroth[0] * second[1])
        )
        post = self.w * (rho * zeroth[0] * zeroth[1] + (1 - 1 / _TAU) * (shear + normal))
        moments = self.network(nn.functional.pad(u[None] / self.speed, [2] * 4, "circular"))[0]
        return post + rho * torch.einsum("k,ki,kxy->ixy", self.gain, self.synthesis, moments)

    def native_available(self) -> bool:
        return False


def _in_lettuce(dtype: torch.dtype) -> Any:
    import lettuce

    flow, closure = _example()
    context = lettuce.Context("cpu", dtype, use_native=False)
    theirs = lettuce.TaylorGreenVortex(context, 64, 1000, 0.1, stencil=lettuce.D2Q9())
    collision = PlainClosure(closure, theirs.torch_stencil.e, theirs.torch_stencil.w).to(dtype)
    simulation = lettuce.Simulation(theirs, collision, [])
    start = flow.initial().movedim(-1, 0).to(dtype).contiguous()

    def window() -> Tensor:
        theirs.f = start.clone()
        simulation(_STEPS)
        (u := theirs.u()).square().sum().backward()
        return u.movedim(0, -1)

    return window


def _in_lbmlearn(dtype: torch.dtype, steps: int = _STEPS) -> Any:
    flow, closure = _example()
    unroller, start = Unroller(flow, closure, "compiled", dtype), Start(flow, flow.initial())

    def window(steps: int = steps) -> Tensor:
        (u := unroller.fields([start], [steps])[..., 1:]).square().sum().backward()
        return u[0, 0]

    return window


def against_lettuce() -> Iterator[Row]:
    for dtype in (torch.float64, torch.float32):
        windows = _in_lettuce(dtype), _in_lbmlearn(dtype)
        difference = (windows[0]() - windows[1]()).abs().max().item()
        rounds = [[seconds(window) / _STEPS for window in windows] for _ in range(_ROUNDS)]
        theirs, ours = map(min, zip(*rounds, strict=True))
        yield {
            "Precision": str(dtype).removeprefix("torch."),
            "lettuce (ms)": 1e3 * theirs,
            "lbmlearn (ms)": 1e3 * ours,
            "Ratio": theirs / ours,
            "Their velocities differ by": difference,
        }


def wall_step() -> Iterator[Row]:
    """A stream round a body of 32 cells, in a channel of 128^2."""
    torch.set_num_threads(1)
    solid = np.linalg.norm(np.indices((128, 128)).T - [40, 62], axis=-1).T < 16
    with tempfile.TemporaryDirectory() as folder:
        np.save(mask := Path(folder, "body.npy"), solid)
        flow = build_flow({"name": "obstacle", "mask": mask, "speed": 0.04}, D2Q9, 0.52)
    names = "stencil", "wall_closure"
    steppers = [make_stepper(flow, lbmlearn.load(name, 0.52)) for name in names]
    start = steppers[0].advance(flow.initial(), 2000)[0]
    times = seconds_per_step([partial(stepper.advance, start) for stepper in steppers])
    yield {
        "`stencil` (us)": 1e6 * times[0],
        "`wall_closure` (us)": 1e6 * times[1],
        "Ratio": times[1] / times[0],
    }


def _peak(steps: int) -> tuple[float, float]:
    window = _in_lbmlearn(torch.float64)
    window(2)
    idle = peak_megabytes()
    window(steps)
    return idle, peak_megabytes()


def memory() -> Iterator[Row]:
    state = _example()[0].initial().nbytes / 1e6
    for steps in (200, 2000):
        idle, peak = apart("forkserver", _peak, steps)
        yield {
            "Steps": steps,
            "Peak above idle (MB)": peak - idle,
            f"A state every {SEGMENT} steps (MB)": state * steps / SEGMENT,
        }
