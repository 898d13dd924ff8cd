"""`lbmlearn explain`."""

import logging

from pydantic import TypeAdapter

from lbmlearn import runs
from lbmlearn.analysis.explain.explanation import Explanation, explain
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.explain import Explain
from lbmlearn.files import write_json
from lbmlearn.runs.operators import load

log = logging.getLogger(__name__)


def run(settings: Explain, job: Job) -> None:
    operator = load(settings.operator, settings.tau)
    folder = job.begin()
    found = explain(operator, settings.tolerance)
    write_json(folder / "explanation.json", TypeAdapter(Explanation).dump_python(found))
    rates = {f"rate/{name}": law.rate for name, law in found.moments.items()}
    nearest = found.classical[0]
    write_json(
        folder / runs.METRICS, rates | {"nearest": nearest.name, "distance": nearest.distance}
    )
    log.info("%s\n", found)
