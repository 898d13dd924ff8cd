"""Rollouts of a Taylor-Green vortex, in million cell updates a second (MLUPS)."""

import functools
import itertools
import math
from collections.abc import Iterator

import lbmlearn
from benchmarks.speed import peers
from benchmarks.speed.subjects import training_task
from benchmarks.speed.timing import (
    THREADS,
    Advance,
    bandwidth,
    matmul_peak,
    seconds_per_step,
    threads,
)
from lbmlearn.analysis.tables import Row
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.field import Precision
from lbmlearn.lbm.flows import Flow, build_flow
from lbmlearn.lbm.lattice import D2Q9, D3Q19, D3Q27, Lattice

TAU = 0.8  # at 1, a code generator can drop part of BGK
_IN_LBMPY = ("bgk", "trt", "mrt", "smagorinsky", "central_mrt", "cumulant")
_SIZES = {2: (256, 1536), 3: (32, 96)}  # in the cache and beyond it
_BYTES = 16  # a population is read once and written once


@functools.cache
def vortex(size: int, lattice: Lattice = D2Q9, steps: int | None = None) -> Flow:
    spec = {"name": "taylor_green", "size": size, "steps": steps}
    return build_flow(spec, lattice, TAU, copies=1)


def classical(name: str, lattice: Lattice = D2Q9) -> Collision:
    return COLLISIONS.build({"name": name}, lattice=lattice, tau=TAU)


def ours(
    flow: Flow, collision: Collision, engine: Engine = "compiled", dtype: Precision = "float64"
) -> Advance:
    stepper = make_stepper(flow, collision, engine, dtype=dtype)
    stepper.load(flow.initial_field())

    def advance(steps: int) -> None:
        if stepper.run(steps) < steps:
            raise RuntimeError("the timed flow diverged")

    return advance


def mlups(flow: Flow, *rivals: Advance) -> list[float]:
    return [math.prod(flow.shape) / taken / 1e6 for taken in seconds_per_step(rivals)]


def grid(flow: Flow) -> str:
    return f"{flow.lattice.name.upper()}, {flow.shape[0]}{'²³'[flow.lattice.d - 2]}"


def _on_threads(count: int) -> str:
    return "One thread" if count == 1 else f"{count} threads"


def against_lbmpy() -> Iterator[Row]:
    """The share of the bandwidth means something only beyond the cache."""
    for lattice, names in ((D2Q9, _IN_LBMPY), (D3Q19, ("bgk",)), (D3Q27, _IN_LBMPY)):
        for size, beyond in zip(_SIZES[lattice.d], (False, True), strict=True):
            flow = vortex(size, lattice)
            for name in names:
                row: dict[str, object] = {"Grid": grid(flow), "Collision": f"`{name}`"}
                rival, shares = peers.lbmpy_best(flow, name), []
                for count in THREADS:
                    with threads(count):
                        own, theirs = mlups(flow, ours(flow, classical(name, lattice)), rival)
                    row[_on_threads(count)] = f"{own:.0f} / {theirs:.0f} = {own / theirs:.2f}"
                    shares.append(f"{1e6 * own * _BYTES * lattice.q / bandwidth(count):.0%}")
                yield row | {"Of the bandwidth": ", ".join(shares) if beyond else ""}


def precisions() -> Iterator[Row]:
    """Beyond the cache, on one thread."""
    for lattice, name in itertools.product((D2Q9, D3Q27), ("bgk", "cumulant")):
        flow, collision = vortex(_SIZES[lattice.d][1], lattice), classical(name, lattice)
        with threads(1):
            rivals = ours(flow, collision), ours(flow, collision, dtype="float32")
            double, single, theirs = mlups(flow, *rivals, peers.lbmpy_best(flow, name, "float32"))
        yield {
            "Grid": grid(flow),
            "Collision": f"`{name}`",
            "float32 over float64": f"{single:.0f} / {double:.0f} = {single / double:.2f}",
            "Over lbmpy's float32": f"{single:.0f} / {theirs:.0f} = {single / theirs:.2f}",
        }


def closures() -> Iterator[Row]:
    """A step's time over that of central moments, on one thread."""
    for name in (x + y for x in ("stencil", "stencil_3d") for y in ("", "_unguarded", "_periodic")):
        lattice = (operator := lbmlearn.load(name)).lattice
        row: dict[str, object] = {"Operator": f"`{name}`"}
        for size, where in zip(_SIZES[lattice.d], ("In the cache", "Beyond it"), strict=True):
            flow = vortex(size, lattice)
            with threads(1):
                rivals = ours(flow, operator), ours(flow, classical("central_mrt", lattice))
                own, central = mlups(flow, *rivals)
            row[where] = f"{central:.0f} / {own:.0f} = {central / own:.2f}"
        yield row


def against_bgk() -> Iterator[Row]:
    """What lbmpy lacks, in the cache, beside our own periodic BGK on the same grid."""
    cavity = build_flow({"name": "cavity", "size": _SIZES[2][0], "speed": 0.02}, D2Q9, TAU)
    subjects = [("`bgk` in a cavity", classical("bgk"), cavity)]
    for name in ("regularized", "kbc", "entropic"):
        subjects.append((f"`{name}`", classical(name), None))
    for name in (
        "bgk",
        "bgk_any_tau",
        "bgk_d3q19",
        "bgk_d3q27",
        "closure",
    ):
        operator = lbmlearn.load(name, TAU if name == "bgk_any_tau" else None)
        subjects.append((f"pretrained `{name}`", operator, None))
    for title, collision, walls in subjects:
        lattice = collision.lattice
        flow = vortex(_SIZES[lattice.d][0], lattice)
        row: dict[str, object] = {"Grid": grid(flow), "Collision": title}
        for count in THREADS:
            with threads(count):
                rivals = ours(walls or flow, collision), ours(flow, classical("bgk", lattice))
                own, bgk = mlups(flow, *rivals)
            row[_on_threads(count)] = f"{own:.3g} / {bgk:.0f} = {own / bgk:.2f}"
        yield row


def against_torch() -> Iterator[Row]:
    flow, network = vortex(96), lbmlearn.load("sym_cons")
    operations = 2 * network.images * sum(w.numel() for w in network.parameters())
    for count in THREADS:
        limit = matmul_peak(count) / operations / 1e6
        with threads(count):
            learned, eager = mlups(flow, ours(flow, network), ours(flow, network, "torch"))
            bgk, lettuce = mlups(flow, ours(flow, classical("bgk")), peers.lettuce_bgk(flow))
        for title, own, rival, theirs in (
            ("Sym+Cons", learned, "eager torch", eager),
            ("Sym+Cons", learned, "the matmul peak", limit),
            ("BGK", bgk, "lettuce's BGK", lettuce),
        ):
            yield {
                "Threads": count,
                "Collision": title,
                "MLUPS": own,
                "Against": rival,
                "Its MLUPS": theirs,
                "Ratio": own / theirs,
            }


def symmetries() -> Iterator[Row]:
    """Each network has its first weights, with an output small enough to keep the flow."""
    for lattice, size in (("d2q9", 64), ("d3q19", 12)):
        for title, experiment in (("Group average", "sym_cons"), ("LENN", "lenn")):
            overrides = f"experiment={experiment} lattice={lattice} model.output_scale=1e-6"
            operator = training_task(overrides, 1000)[0].operator.requires_grad_(False)
            flow = vortex(size, operator.lattice)
            with threads(1):
                (speed,) = mlups(flow, ours(flow, operator))
            yield {"Lattice": lattice, "Symmetry": title, "Time per cell (us)": 1 / speed}
