"""Periodic flows in other codes, each as a function that takes so many steps."""

import functools
import itertools
from typing import Any

import torch

from benchmarks.speed.timing import Advance
from lbmlearn.lbm.flows import Flow

_NEAR_REST = 1e-5  # lbmpy stores `f - w`, and its time does not depend on the values


def lettuce_bgk(flow: Flow) -> Advance:
    """Its CPU path, which is eager torch."""
    import lettuce

    context = lettuce.Context("cpu", torch.float64, use_native=False)
    scales = flow.scales
    vortex = lettuce.TaylorGreenVortex(
        context, scales.size, scales.reynolds, scales.speed * 3**0.5, stencil=lettuce.D2Q9()
    )
    return lettuce.Simulation(vortex, lettuce.BGKCollision(scales.tau), [])


def lbmpy_steps(
    flow: Flow, lbm_config: Any, threads: int, vectorise: bool, **options: Any
) -> Advance:
    """lbmpy as its tutorials run it, with or without explicit SIMD."""
    import lbmpy

    config = _kernel_config(vectorise)
    config.cpu.openmp.enable, config.cpu.openmp.num_threads = threads > 1, threads
    u = flow.lattice.velocity(flow.initial()).numpy()
    return lbmpy.create_fully_periodic_flow(u, lbm_config=lbm_config, config=config, **options).run


def lbmpy_best(flow: Flow, collision: str, dtype: str = "float64") -> Advance:
    """Its quickest code: explicit SIMD, in place, on as many threads as OpenMP has at each call."""
    import lbmpy
    import pystencils
    from lbmpy.advanced_streaming import LBMPeriodicityHandling

    stencil = lbmpy.LBStencil(flow.lattice.name.upper())
    data = pystencils.create_data_handling(flow.shape, periodicity=True, default_layout="fzyx")
    data.add_array("src", stencil.Q, dtype=dtype, alignment=64)
    data.fill("src", _NEAR_REST, ghost_layers=True)
    wrap = LBMPeriodicityHandling(stencil, data, "src", streaming_pattern="aa")
    kernels = _lbmpy_kernels(stencil.name, collision, flow.scales.tau, dtype)
    turns = itertools.cycle(kernels.items())

    def advance(steps: int) -> None:
        for timestep, kernel in itertools.islice(turns, steps):
            kernel(src=data.cpu_arrays["src"])
            wrap(timestep)

    return advance


@functools.cache
def _lbmpy_kernels(lattice: str, collision: str, tau: float, dtype: str) -> dict[Any, Any]:
    """With the rates that `conf/collision` gives ours."""
    import lbmpy
    from lbmpy import Method
    from lbmpy.advanced_streaming import get_timesteps

    options = {
        "bgk": {},
        "trt": {"method": Method.TRT},
        "mrt": {"method": Method.MRT, "relaxation_rates": [1 / tau, 1.6, 1.2, *[1.5] * 3]},
        "smagorinsky": {"subgrid_scale_model": (lbmpy.SubgridScaleModel.SMAGORINSKY, 0.17)},
        "central_mrt": {"method": Method.CENTRAL_MOMENT},
        "cumulant": {"method": Method.CUMULANT},
    }[collision]
    if "relaxation_rates" not in options:
        options["relaxation_rate"] = 1 / tau
    config, kernels = _kernel_config(vectorise=True), {}
    config.cpu.openmp.enable, config.default_dtype = True, dtype
    physics = {"stencil": lbmpy.LBStencil(lattice), "compressible": True, **options}
    optimisation = lbmpy.LBMOptimisation(field_layout="fzyx", cse_global=True)
    rule = lbmpy.create_lb_collision_rule(
        lbm_config=lbmpy.LBMConfig(**physics), lbm_optimisation=optimisation
    )
    for timestep in get_timesteps("aa"):
        streaming = {"streaming_pattern": "aa", "timestep": timestep, "collision_rule": rule}
        kernels[timestep] = lbmpy.create_lb_function(
            lbm_config=lbmpy.LBMConfig(**physics, **streaming),
            lbm_optimisation=optimisation,
            config=config,
        )
    return kernels


def _kernel_config(vectorise: bool) -> Any:
    import pystencils

    target = pystencils.Target.auto_cpu() if vectorise else pystencils.Target.CPU
    config = pystencils.CreateKernelConfig(target=target)
    if vectorise:
        config.cpu.vectorize.enable = config.cpu.vectorize.assume_inner_stride_one = True
    return config
