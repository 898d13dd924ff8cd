"""`lbmlearn compare`."""

import logging
from pathlib import Path

from lbmlearn import runs
from lbmlearn.analysis.benchmark import save_figure
from lbmlearn.analysis.closure import figures
from lbmlearn.analysis.closure.comparison import Contender, compare
from lbmlearn.analysis.closure.rivals import tuned
from lbmlearn.analysis.report.collect import collect
from lbmlearn.analysis.tables import Row, write_csv
from lbmlearn.cli.common import log_table
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.compare import Case, Compare
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.sources.fine_grid import FIRST_SEEDS, FineGrid
from lbmlearn.data.trajectories import Reference, record
from lbmlearn.errors import InputError
from lbmlearn.files import write_json
from lbmlearn.lbm.collisions import COLLISIONS, Collision
from lbmlearn.lbm.flows import FLOWS, build_flow
from lbmlearn.lbm.flows.periodic import PeriodicFlow
from lbmlearn.operators.file import load_operator
from lbmlearn.operators.operator import Operator

log = logging.getLogger(__name__)


def run(settings: Compare, job: Job) -> None:
    learned = _operators(settings.operator)
    example, training = next(iter(learned.values())), _training_runs(settings, learned)
    cases = {name: case for name, case in settings.cases.items() if case}
    references = {name: _references(settings, name, case, learned) for name, case in cases.items()}
    names = [COLLISIONS[name].name for name in settings.rivals]

    folder = job.begin()
    rivals = {name: tuned(name, training, settings.tuning) for name in names}
    write_json(folder / "constants.json", {name: found for name, (_, found) in rivals.items()})
    contenders = {name: _on_grid(rival) for name, (rival, _) in rivals.items()}
    contenders |= {label: _on_grid(operator) for label, operator in learned.items()}
    tables: dict[str, list[Row]] = {"comparison": [], "gains": []}
    for name, case in cases.items():
        first, teacher = references[name][0], example.teacher()
        log.info("%s: %s, %d fields", name, first.flow.scales, case.fields)
        finer = {
            f"{teacher.name} on {factor * first.flow.scales.size}^2": _on_grid(teacher, factor)
            for factor in case.finer
        }
        result = compare(references[name], contenders | finer)
        summary, shown = result.summary(), {label: result.first[label] for label in contenders}
        for table, rows in (("comparison", summary), ("gains", result.gains(learned))):
            tables[table] += [{"case": name, **row} for row in rows]
            write_csv(folder / f"{table}.csv", tables[table])
        save_figure(figures.final_vorticity_figure(first, shown), folder / f"{name}_vorticity.png")
        save_figure(figures.curves_figure(first, shown), folder / f"{name}_curves.png")
        if finer:
            save_figure(figures.cost_figure(summary), folder / f"{name}_cost.png")
        log_table({row["operator"]: row["velocity_error"] for row in summary})
    log.info("These are mean velocity errors, and inf is a blow-up. Intervals: comparison.csv")


def _on_grid(collision: Collision, refine: int = 1) -> Contender:
    return lambda reference: record(reference.flow, collision, reference.engine, refine)


def _operators(path: Path) -> dict[str, Operator]:
    """One operator, or all those of a sweep."""
    if not path.is_dir() or (path / runs.OPERATOR).exists():
        return {"learned": load_operator(path)}
    return {
        f"{variant.label}, seed {job.seed}": operator
        for variant in collect(path)
        for job, operator in sorted(variant.finished, key=lambda pair: pair[0].seed)
    }


def _training_runs(settings: Compare, learned: dict[str, Operator]) -> list[Reference]:
    """Those of the first operator, on which the rivals are tuned."""
    operator = next(iter(learned.values()))
    if operator.card.data.get("name") != FineGrid.name:
        raise InputError(
            f"operator={settings.operator} was not trained with experiment=closure. "
            "`lbmlearn evaluate` tests it against its teacher"
        )
    source = SOURCES.build(operator.card.data | {"cache": settings.cache})
    request = Request(operator.teacher(), 0, operator.card.tau_range, settings.engine)
    return source.load(request).train.references


def _references(
    settings: Compare, name: str, case: Case, learned: dict[str, Operator]
) -> list[Reference]:
    teacher, references = next(iter(learned.values())).teacher(), []
    try:
        seeded = "seed" in FLOWS.defaults(str(case.flow.get("name")))
        if case.fields > 1 and not seeded:
            raise InputError("this flow has no seed, and so a single field")
        for seed in range(FIRST_SEEDS["test"], FIRST_SEEDS["test"] + case.fields):
            flow = build_flow(case.flow | ({"seed": seed} if seeded else {}), teacher.lattice)
            if not isinstance(flow, PeriodicFlow):
                raise InputError(f"flow={flow.name} is not one of the turbulent periodic flows")
            references.append(
                Reference(flow, teacher, case.refine, settings.engine, settings.cache)
            )
        for operator in learned.values():
            operator.check_tau(flow.scales.tau)
    except InputError as error:
        raise InputError(f"cases.{name}: {error}. cases.{name}=null skips it") from None
    return references
