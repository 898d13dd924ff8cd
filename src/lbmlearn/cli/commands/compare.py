"""`lbmlearn compare`."""

import logging
from pathlib import Path

from lbmlearn import runs
from lbmlearn.analysis.closure.spec import LEARNED
from lbmlearn.analysis.closure.suite import Suite
from lbmlearn.analysis.report.collect import collect
from lbmlearn.cli.benchmarks import log_table
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.compare import Compare
from lbmlearn.errors import InputError
from lbmlearn.operators.operator import Operator
from lbmlearn.runs.operators import load

log = logging.getLogger(__name__)


def run(settings: Compare, job: Job) -> None:
    options = settings.model_dump(include={"rivals", "tuning", "first_seed", "engine", "cache"})
    suite = Suite(_operators(settings.operator), **options)
    for name, spec in settings.cases.items():
        try:
            if spec:
                suite.add(name, spec)
        except InputError as error:
            lattice = suite.teacher.lattice
            raise InputError(
                f"cases.{name}: {error}. cases.{name}=null skips it, "
                f"and suite={lattice.d}d has the cases for {lattice.name}"
            ) from None
    for scores in suite.run(job.begin()):
        log_table(scores)
    log.info("inf is a blow-up. comparison.csv has the intervals and the times")


def _operators(path: Path) -> dict[str, Operator]:
    """One operator, or all those of a sweep."""
    if not path.is_dir() or (path / runs.CONFIG).exists() or (path / runs.OPERATOR).exists():
        return {LEARNED: load(path)}
    return {
        f"{variant.label}, seed {job.seed}": operator
        for variant in collect(path)
        for job, operator in sorted(variant.finished, key=lambda pair: pair[0].seed)
    }
