"""`lbmlearn compare`."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lbmlearn import runs
from lbmlearn.analysis.closure.spec import LEARNED
from lbmlearn.analysis.closure.suite import Suite, training_data
from lbmlearn.analysis.report.collect import collect
from lbmlearn.cli.benchmarks import log_table
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.compare import Compare
from lbmlearn.errors import InputError
from lbmlearn.operators.card import Card
from lbmlearn.operators.operator import Operator
from lbmlearn.runs.operators import load
from lbmlearn.training.objectives import TERMS, Objective, WindowTerm

log = logging.getLogger(__name__)


def run(settings: Compare, job: Job) -> None:
    options = settings.model_dump(
        include={"rivals", "tuning", "tuning_runs", "first_seed", "engine", "cache"}
    )
    first, *_ = (operators := _operators(settings.operator)).values()
    data = training_data(first, settings.engine, settings.cache, settings.data)
    suite = Suite(operators, data, _objective(first.card, data.terms), **options)
    for name, spec in settings.cases.items():
        try:
            if spec:
                suite.add(name, spec)
        except InputError as error:
            lattice = suite.teacher.lattice
            raise InputError(
                f"cases.{name}: {error}. cases.{name}=null skips it, "
                f"suite={lattice.d}d has the cases for {lattice.name}, and suite=trained those of "
                "the closure's own data"
            ) from None
    for scores in suite.run(job.begin()):
        log_table(scores)
    log.info("inf is a blow-up. comparison.csv has the intervals and the times")


def _objective(card: Card, of_data: Sequence[Mapping[str, Any]]) -> Objective:
    """The terms on the card, with the velocity's error if the others are all a user's own."""
    known = [term for term in card.objective if term.get("name") in TERMS.names()]
    reads_data = any(issubclass(TERMS[term["name"]], WindowTerm) for term in known)
    return Objective(known if reads_data else None, of_data)


def _operators(path: Path) -> dict[str, Operator]:
    """The operator at `path`, or all those of a sweep, by label."""
    if not path.is_dir() or (path / runs.CONFIG).exists() or (path / runs.OPERATOR).exists():
        return {LEARNED: load(path)}
    return {
        f"{variant.label}, seed {job.seed}": operator
        for variant in collect(path)
        for job, operator in sorted(variant.finished, key=lambda pair: pair[0].seed)
    }
