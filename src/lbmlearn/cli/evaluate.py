"""`lbmlearn evaluate`."""

import logging
from typing import Any

from lbmlearn.analysis.static import StaticBenchmark
from lbmlearn.cli.common import conclude, flow_benchmarks
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema import Evaluate
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.synthetic import options_like
from lbmlearn.operators.file import load_operator

log = logging.getLogger(__name__)


def run(settings: Evaluate, job: Job) -> None:
    operator = load_operator(settings.operator, settings.tau)
    spec: dict[str, Any] = settings.data
    if spec.get("name") == "trained":
        changes = {key: value for key, value in spec.items() if value is not None}
        spec = options_like(operator.card) | changes | {"name": "synthetic"}
    source = SOURCES.build(spec)
    tau_range = operator.card.tau_range if source.taught and settings.tau is None else None
    request = Request(operator.teacher(), 0, tau_range, settings.engine)
    static = StaticBenchmark(source.load(request).test)
    flows = flow_benchmarks(operator, settings.rollouts, settings.engine)
    if operator.card.teacher is None:
        log.warning(
            "this operator learned from a file, so BGK is only a stand-in for its teacher. "
            "For its true static error, add data=file data.path=..."
        )

    folder = job.begin()
    results = [static.run(operator), *(flow.run(operator) for flow in flows)]
    if settings.rollouts.figures:
        for result in results:
            result.save_figures(folder / "figures")
    conclude(folder, results, {"test/msre": results[0].metrics["msre"]})
