"""Write a report: figures, their numbers, two tables and a page that needs no other file."""

import base64
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader

from lbmlearn.analysis.benchmark import save_figure
from lbmlearn.analysis.report.figures import ReportFigure
from lbmlearn.analysis.report.study import Study
from lbmlearn.analysis.tables import write_csv
from lbmlearn.files import write_text


def write_figure(folder: Path, shown: ReportFigure) -> None:
    for suffix in ("png", "pdf"):
        save_figure(shown.figure, folder / f"{shown.name}.{suffix}")
    write_csv(folder / f"{shown.name}.csv", shown.rows)


def write_page(folder: Path, title: str, study: Study, figures: Sequence[ReportFigure]) -> None:
    summary, seeds = study.summary_rows(), study.seed_rows()
    write_csv(folder / "summary.csv", summary)
    write_csv(folder / "seeds.csv", seeds)
    images = {
        shown.caption: base64.b64encode((folder / f"{shown.name}.png").read_bytes()).decode()
        for shown in figures
    }
    ranking = study.ranking.rows() if study.ranking.is_search else []
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True)
    page = environment.get_template("page.html").render(
        ranking=ranking, title=title, notes=study.notes, images=images, summary=summary, seeds=seeds
    )
    write_text(folder / "report.html", page)
