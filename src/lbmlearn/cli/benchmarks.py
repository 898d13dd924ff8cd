"""A command's benchmarks: their flows, from the settings, and their results, for the user."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from lbmlearn import runs
from lbmlearn.analysis.benchmark import BenchmarkResult, outcome
from lbmlearn.analysis.closure.benchmark import FinerRunBenchmark
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.analysis.samples import rollout_benchmark
from lbmlearn.cli.schema.common import Rollouts
from lbmlearn.errors import InputError
from lbmlearn.files import write_json
from lbmlearn.kernels.engine import Engine, make_stepper
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.operators.operator import Operator

log = logging.getLogger(__name__)


def flow_benchmarks(
    operator: Operator, rollouts: Rollouts, engine: Engine
) -> list[FlowBenchmark | FinerRunBenchmark]:
    benchmarks, lattice = [], operator.lattice
    for name, options in rollouts.flows.items():
        if options is None:
            continue
        if lattice.d not in FLOWS[name].dimensions:
            log.info("Skipping %s, which is not defined on %s", name, lattice.name)
            continue
        flow, teacher = {"name": name, **options}, operator.teacher()
        refine, u_max = flow.pop("refine", None), operator.card.u_max
        try:
            benchmark = rollout_benchmark(operator, teacher, u_max, flow, refine, engine)
        except InputError as error:
            raise InputError(_with_own_keys(str(error), name)) from None
        chosen = make_stepper(benchmark.flow, operator, engine).engine
        log.info("Benchmark %s: %s, %s engine", name, benchmark.flow.scales, chosen)
        for note in benchmark.flow.setup.notes:
            log.info("%s", _with_own_keys(note, name))
        benchmarks.append(benchmark)
    return benchmarks


def _with_own_keys(message: str, name: str) -> str:
    """A flow's message, with its options named as those of the benchmark `name`."""
    return re.sub(r"(?<![^\s(])flow\.(?=\w)", f"rollouts.flows.{name}.", message)


def log_table(rows: Mapping[str, float]) -> None:
    width = max(map(len, rows))
    lines = [
        f"  {name:<{width}}  {value:{'d' if isinstance(value, int) else '.5g'}}"
        for name, value in rows.items()
    ]
    log.info("\n%s\n", "\n".join(lines))


def conclude(folder: Path, results: Sequence[BenchmarkResult], extra: Mapping[str, float]) -> None:
    """Write every metric, and show the few that matter with a verdict."""
    scalars = {key: value for result in results for key, value in result.scalars.items()}
    judged = outcome(results)
    write_json(folder / runs.METRICS, {**extra, **scalars, **judged})
    log_table({f"{r.name}/{key}": r.metrics[key] for r in results for key in r.headline})
    for warning in judged["warnings"]:
        log.warning("%s", warning)
    log.info("%s", judged["verdict"])
