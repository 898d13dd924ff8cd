"""`lbmlearn explain`."""

import logging

from pydantic import TypeAdapter

from lbmlearn import runs
from lbmlearn.analysis.explain.explanation import Explanation, explain
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.explain import Explain
from lbmlearn.data.sources import SOURCES
from lbmlearn.files import write_json
from lbmlearn.runs.folder import SAMPLE
from lbmlearn.runs.operators import load
from lbmlearn.runs.sample import sample_beside

log = logging.getLogger(__name__)


def run(settings: Explain, job: Job) -> None:
    operator = load(settings.operator, settings.tau)
    source = operator.card.data.get("name")
    irregular = source in SOURCES.names() and SOURCES[source].irregular
    pairs = sample_beside(settings.operator) if irregular else None
    folder = job.begin()
    found = explain(operator, settings.tolerance, pairs)
    write_json(folder / "explanation.json", TypeAdapter(Explanation).dump_python(found))
    rates = {f"rate/{name}": law.rate for name, law in found.moments.items()}
    nearest = found.classical[0]
    write_json(
        folder / runs.METRICS, rates | {"nearest": nearest.name, "distance": nearest.distance}
    )
    log.info("%s\n", found)
    if irregular and not pairs:
        log.warning(
            "no %s lies beside the operator. So it was compared on synthetic states, and figures "
            "that its own pairs do not determine are not marked. Give a new run's folder",
            SAMPLE,
        )
