"""`lbmlearn report`."""

import logging
import math
import os
from collections.abc import Iterable, Sequence

from lbmlearn import runs
from lbmlearn.analysis.report.collect import collect
from lbmlearn.analysis.report.figures import ReportFigure
from lbmlearn.analysis.report.measure import Experiments
from lbmlearn.analysis.report.page import write_figure, write_page
from lbmlearn.analysis.report.search import Ranking
from lbmlearn.analysis.report.study import CavityCase, Study
from lbmlearn.cli.benchmarks import log_table
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.report import Report

log = logging.getLogger(__name__)


def run(settings: Report, job: Job) -> None:
    experiments = Experiments(
        settings.sweep / ".cache", settings.engine, settings.taylor_green.steps
    )
    variants = collect(settings.sweep)
    search = runs.read_json(settings.sweep / runs.SEARCH) or variants[0].config
    direction = settings.direction or search.get("direction")
    ranking = Ranking(variants, settings.metric, direction == "maximize")
    study = Study(variants, experiments, ranking)
    cavity, high_reynolds = (
        CavityCase(**case.model_dump()) if case else None
        for case in (settings.cavity, settings.high_reynolds)
    )
    folder, title = job.begin(), settings.sweep.resolve().name
    figures: list[ReportFigure] = []

    def publish(made: Iterable[ReportFigure]) -> None:
        for shown in made:
            write_figure(folder, shown)
            figures.append(shown)
        write_page(folder, title, study, figures)

    publish(study.figures(cavity))
    if high_reynolds:
        log.info(
            "%s is ready but for Re = %g, which takes many minutes. high_reynolds=null skips it",
            *(folder / "report.html", high_reynolds.reynolds),
        )
    publish(study.high_reynolds(high_reynolds))
    if settings.logger.name == "wandb":
        _track(settings, job, title, study, figures)

    errors = [row for row in study.summary_rows() if row["metric"].startswith("test_")]
    log_table(
        {f"{row['variant']}: median {row['metric']}": row.get("median", math.nan) for row in errors}
    )
    if ranking.is_search:
        best = ranking.trials[0]
        log.info("Best: %s, with %s = %.5g", best.variant.label, ranking.objective, best.value)
    if missing := sum(row["missing"] for row in errors):
        log.warning("%d planned jobs have no result. The page lists them", missing)
    for note in study.notes:
        log.warning("%s", note)
    log.info("%d figures, in %s", len(figures), folder / "report.html")


def _track(
    settings: Report, job: Job, title: str, study: Study, figures: Sequence[ReportFigure]
) -> None:
    """Log the figures and the tables as a W&B run, by default in the sweep's project."""
    from lbmlearn.training.tracking import log_files, log_images, log_tables, wandb_run

    options = settings.logger.model_dump() | {"name": f"{title}-report"}
    options["group"] = options["group"] or title
    theirs = study.variants[0].config.get("logger") or {}
    for key in ("project", "entity"):
        if f"logger.{key}" not in job.typed and f"WANDB_{key.upper()}" not in os.environ:
            options[key] = theirs.get(key) or options[key]
    summary = study.summary_rows()
    tables = {"summary": summary, "seeds": study.seed_rows()} | {f.name: f.rows for f in figures}
    with wandb_run(job.folder, job.config, job_type="report", **options) as tracker:
        log_images(tracker, {e.name: job.folder / f"{e.name}.png" for e in figures})
        log_tables(tracker, {f"tables/{name}": rows for name, rows in tables.items()})
        tracker.summary.update({f"{r['variant']}/{r['metric']}": r.get("median") for r in summary})
        log_files(tracker, "report", [job.folder / "report.html", *job.folder.glob("*.csv")])
