"""Which benchmark an operator gets: on each kind of samples, and on a flow."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch

from lbmlearn.analysis.benchmark import Benchmark
from lbmlearn.analysis.closure.benchmark import ClosureBenchmark, FinerRunBenchmark
from lbmlearn.analysis.flows import MEASURES
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.analysis.static import StaticBenchmark
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources.fine_runs import FIRST_SEEDS
from lbmlearn.data.splits import Samples
from lbmlearn.data.trajectories import Reference
from lbmlearn.data.windows import Windows
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.operators.closure import Closure

CACHE = Path("outputs/cache")
_REFINE = 4

_BENCHMARKS: dict[str, Callable[[Any, torch.device], Benchmark]] = {
    Pairs.kind: lambda pairs, device: StaticBenchmark(pairs.to(device)),
    Windows.kind: lambda windows, _: ClosureBenchmark(windows.references),
}


def sample_benchmark(samples: Samples, device: torch.device) -> Benchmark:
    """The benchmark on these test samples, for an operator on `device`."""
    return _BENCHMARKS[samples.kind](samples, device)


def rollout_benchmark(
    operator: object, teacher: Collision, u_max: float, flow: Mapping[str, Any],
    refine: int | None = None, engine: Engine = "auto", cache: Path = CACHE,
) -> FlowBenchmark | FinerRunBenchmark:  # fmt: skip
    """The `flow` against `teacher` on a grid `refine` times finer, which is by default the same
    grid unless the operator is a closure. There the flow is slowed to stay below `u_max`."""
    base = operator.base().at_tau(teacher.tau) if isinstance(operator, Closure) else None
    if refine is None:
        refine = _REFINE if base and not MEASURES[FLOWS[flow["name"]]].is_resolved else 1
    if not isinstance(refine, int) or refine < 1:
        raise InputError(f"refine={refine!r} must be a whole number above 0")
    if refine == 1:
        return FlowBenchmark.within(u_max, teacher, flow, engine)
    seed = flow.get("seed", FIRST_SEEDS["rollout"])
    reference = Reference.of_flow(flow, teacher.tau, seed, teacher, refine, engine, cache)
    return FinerRunBenchmark([reference], base or teacher)
