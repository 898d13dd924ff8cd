"""`lbmlearn evaluate`."""

import logging
from typing import Any

from lbmlearn.cli.common import conclude, flow_benchmarks, sample_benchmark
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.evaluate import Evaluate
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.fine_grid import FineGrid
from lbmlearn.data.sources.synthetic import options_like
from lbmlearn.operators.file import load_operator

log = logging.getLogger(__name__)


def run(settings: Evaluate, job: Job) -> None:
    operator = load_operator(settings.operator, settings.tau)
    spec: dict[str, Any] = settings.data
    if spec.get("name") == "trained":
        changes = {key: value for key, value in spec.items() if value is not None}
        card = operator.card
        own = card.data if card.data.get("name") == FineGrid.name else options_like(card)
        spec = own | changes | {"name": own["name"]}
    source = SOURCES.build(spec)
    tau_range = operator.card.tau_range if source.taught and settings.tau is None else None
    request = Request(operator.teacher(), 0, tau_range, settings.engine)
    samples = source.load(request).test
    flows = flow_benchmarks(operator, settings.rollouts, settings.engine)
    if operator.card.teacher is None:
        log.warning(
            "this operator learned from a file, so BGK is only a stand-in for its teacher. "
            "For its true static error, add data=file data.path=..."
        )

    folder = job.begin()
    results = [test.run(operator) for test in (sample_benchmark(samples, operator), *flows)]
    if settings.rollouts.figures:
        for result in results:
            result.save_figures(folder / "figures")
    conclude(folder, results, {f"test/{samples.metric}": results[0].metrics[samples.metric]})
