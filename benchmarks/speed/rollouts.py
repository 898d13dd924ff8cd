"""Rollouts of a Taylor-Green vortex, in million cell updates a second (MLUPS)."""

import math
from collections.abc import Iterator

import torch

import lbmlearn
from benchmarks.speed import peers
from benchmarks.speed.subjects import training_task
from benchmarks.speed.timing import Advance, matmul_peak, seconds_per_step
from lbmlearn.analysis.tables import Row
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.lattice import D2Q9, Lattice

TAU = 0.8  # at 1, a code generator can drop part of BGK


def vortex(size: int, lattice: Lattice = D2Q9, steps: int | None = None) -> Flow:
    return build_flow({"name": "taylor_green", "size": size, "steps": steps}, lattice, TAU)


def ours(flow: Flow, collision: Collision, engine: Engine = "compiled") -> Advance:
    stepper, start = make_stepper(flow, collision, engine), flow.initial()

    def advance(steps: int) -> None:
        if stepper.advance(start, steps)[1] < steps:
            raise RuntimeError("the timed flow diverged")

    return advance


def mlups(flow: Flow, *rivals: Advance) -> list[float]:
    return [math.prod(flow.shape) / taken / 1e6 for taken in seconds_per_step(rivals)]


def against_peers() -> Iterator[Row]:
    flow, bgk, network = vortex(256), BGK(D2Q9, TAU), lbmlearn.load("sym_cons")
    operations = 2 * network.symmetry.order * sum(w.numel() for w in network.parameters())
    for threads in (1, 2):
        limit = matmul_peak(threads) / operations / 1e6
        torch.set_num_threads(threads)
        learned, eager = mlups(flow, ours(flow, network), ours(flow, network, "torch"))
        classical, gated, lettuce, *lbmpy = mlups(
            flow,
            ours(flow, bgk),
            ours(flow, lbmlearn.load("bgk")),
            peers.lettuce_bgk(flow),
            *(peers.lbmpy_bgk(flow, threads, simd) for simd in (False, True)),
        )
        for title, own, rival, theirs in (
            ("Sym+Cons", learned, "eager torch", eager),
            ("Sym+Cons", learned, "the matmul peak", limit),
            ("BGK", classical, "lbmpy's BGK", max(lbmpy)),
            ("BGK", classical, "lettuce's BGK", lettuce),
            ("Gated", gated, "lettuce's BGK", lettuce),
        ):
            yield {
                "Threads": threads,
                "Collision": title,
                "MLUPS": own,
                "Against": rival,
                "Its MLUPS": theirs,
                "Ratio": own / theirs,
            }


def symmetries() -> Iterator[Row]:
    """The time does not depend on the weights, so each network has small random ones."""
    torch.set_num_threads(1)
    for lattice, size in (("d2q9", 128), ("d3q19", 16)):
        for title, experiment in (("Group average", "sym_cons"), ("LENN", "lenn")):
            overrides = f"experiment={experiment} lattice={lattice} model.output_scale=1e-6"
            operator = training_task(overrides, 1000)[0].operator.requires_grad_(False)
            flow = vortex(size, operator.lattice)
            yield {
                "Lattice": lattice,
                "Symmetry": title,
                "Time per cell (us)": 1 / mlups(flow, ours(flow, operator))[0],
            }
