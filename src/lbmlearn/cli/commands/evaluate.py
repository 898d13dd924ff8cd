"""`lbmlearn evaluate`."""

import logging
from typing import Any

import torch

from lbmlearn.analysis.closure.gallery import judge_driven
from lbmlearn.analysis.linear.benchmark import certify
from lbmlearn.analysis.samples import sample_benchmark
from lbmlearn.cli.benchmarks import conclude, flow_benchmarks
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.evaluate import Evaluate
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.synthetic import options_like
from lbmlearn.operators.card import Card
from lbmlearn.operators.closure import Closure
from lbmlearn.runs.operators import load

log = logging.getLogger(__name__)


def run(settings: Evaluate, job: Job) -> None:
    operator = load(settings.operator, settings.tau)
    source = SOURCES.build(_data(settings.data, operator.card))
    ranged = (source.taught or source.derives_tau) and settings.tau is None
    tau_range = operator.card.tau_range if ranged else None
    tau_is_open = source.derives_tau and tau_range is not None
    request = Request(operator.teacher(), 0, tau_range, settings.engine, tau_is_open)
    samples = source.load(request).test
    flows = flow_benchmarks(operator, settings.rollouts, settings.engine)
    if operator.card.teacher is None and samples.kind == Pairs.kind:
        log.warning(
            "this operator learned from a file, so BGK is only a stand-in for its teacher. "
            "For its true static error, add data=file data.path=..."
        )

    folder = job.begin()
    tests = (sample_benchmark(samples, torch.device("cpu")), *flows)
    results = [test.run(operator) for test in tests]
    if settings.rollouts.linear:
        results.append(certify(operator))
    if settings.rollouts.driven and isinstance(operator, Closure):
        results.append(judge_driven(operator, settings.engine))
    if settings.rollouts.figures:
        for result in results:
            result.save_figures(folder / "figures")
    conclude(folder, results, {f"test/{samples.metric}": results[0].metrics[samples.metric]})


def _data(spec: dict[str, Any], card: Card) -> dict[str, Any]:
    """`data=trained` stands for the card's own source, or else for synthetic pairs like its."""
    if spec.get("name") != "trained":
        return spec
    name = card.data.get("name")
    own = card.data if name in SOURCES.names() and SOURCES[name].repeatable else options_like(card)
    changes = {key: value for key, value in spec.items() if value is not None}
    return own | changes | {"name": own["name"]}
