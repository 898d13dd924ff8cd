"""Periodic D2Q9 BGK in other codes, in float64, each as a function that takes so many steps."""

import torch

from benchmarks.speed.timing import Advance
from lbmlearn.lbm.flows import Flow


def lettuce_bgk(flow: Flow) -> Advance:
    """Its CPU path, which is eager torch."""
    import lettuce

    context = lettuce.Context("cpu", torch.float64, use_native=False)
    scales = flow.scales
    vortex = lettuce.TaylorGreenVortex(
        context, scales.size, scales.reynolds, scales.speed * 3**0.5, stencil=lettuce.D2Q9()
    )
    return lettuce.Simulation(vortex, lettuce.BGKCollision(scales.tau), [])


def lbmpy_bgk(flow: Flow, threads: int, vectorise: bool) -> Advance:
    """Generated C with a fixed grid size and rate, with or without explicit SIMD."""
    import lbmpy
    import pystencils

    target = pystencils.Target.auto_cpu() if vectorise else pystencils.Target.CPU
    config = pystencils.CreateKernelConfig(target=target)
    config.cpu.openmp.enable, config.cpu.openmp.num_threads = threads > 1, threads
    if vectorise:
        config.cpu.vectorize.enable = config.cpu.vectorize.assume_inner_stride_one = True
    scenario = lbmpy.create_fully_periodic_flow(
        flow.lattice.velocity(flow.initial()).numpy(),
        lbm_config=lbmpy.LBMConfig(
            stencil=lbmpy.LBStencil(lbmpy.Stencil.D2Q9),
            relaxation_rate=1 / flow.scales.tau,
            compressible=True,
        ),
        config=config,
    )
    return scenario.run
