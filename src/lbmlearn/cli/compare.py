"""`lbmlearn compare`."""

import logging
from pathlib import Path
from typing import Any

from lbmlearn import runs
from lbmlearn.analysis.benchmark import save_figure
from lbmlearn.analysis.closure.baselines import Baseline
from lbmlearn.analysis.closure.comparison import Case, Comparison, Contender
from lbmlearn.analysis.closure.curve import read_curve
from lbmlearn.analysis.closure.dissipation import DissipationCase
from lbmlearn.analysis.closure.fields import FieldCase
from lbmlearn.analysis.closure.figures import cost_figure
from lbmlearn.analysis.report.collect import collect
from lbmlearn.analysis.tables import Row, write_csv
from lbmlearn.cli.common import log_table
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema import compare as schema
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.trajectories import Reference, check_refinement
from lbmlearn.data.windows import Window
from lbmlearn.errors import InputError
from lbmlearn.files import write_json
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.flows.periodic import build_periodic, is_seeded
from lbmlearn.operators.file import load_operator
from lbmlearn.operators.operator import Operator

log = logging.getLogger(__name__)

_LEARNED = "learned"


def run(settings: schema.Compare, job: Job) -> None:
    learned = _operators(settings.operator)
    example = next(iter(learned.values()))
    training = _training_runs(settings, example)
    rivals = [Baseline(name, training, settings.tuning) for name in settings.rivals]
    chosen = {name: case for name, case in settings.cases.items() if case}
    cases = {
        name: _checked(settings, name, case, learned, training) for name, case in chosen.items()
    }

    folder = job.begin()
    constants: dict[str, Any] = {}
    tables: dict[str, list[Row]] = {"comparison": [], "gains": []}
    for name, case in cases.items():
        log.info("%s: %s", name, case.flow.scales)
        contenders = _contenders(chosen[name], case, learned, rivals, constants)
        write_json(folder / "constants.json", constants)
        result = Comparison(case, contenders, settings.engine)
        summary, figures = result.summary(), dict(case.figures(contenders))
        for table, rows in (("comparison", summary), ("gains", result.gains())):
            tables[table] += [{"case": name, **row} for row in rows]
            write_csv(folder / f"{table}.csv", tables[table])
        if any(one.refine != 1 for one in contenders) and case.metric.endswith("error"):
            figures["cost"] = cost_figure(case.flow, summary, case.metric)
        for key, figure in figures.items():
            save_figure(figure, folder / f"{name}_{key}.png")
        log_table({f"{row['operator']}: {case.metric}": row[case.metric] for row in summary})
    log.info("inf is a blow-up. comparison.csv has the intervals and the times")


def _operators(path: Path) -> dict[str, Operator]:
    """One operator, or all those of a sweep."""
    if not path.is_dir() or (path / runs.CONFIG).exists() or (path / runs.OPERATOR).exists():
        return {_LEARNED: load_operator(path)}
    return {
        f"{variant.label}, seed {job.seed}": operator
        for variant in collect(path)
        for job, operator in sorted(variant.finished, key=lambda pair: pair[0].seed)
    }


def _training_runs(settings: schema.Compare, operator: Operator) -> list[Window]:
    """Those on which the rivals are tuned."""
    card = operator.card
    if "refine" not in card.data:
        raise InputError(
            f"operator={settings.operator} was not trained on fine runs, as experiment=stencil and "
            "experiment=closure are. `lbmlearn evaluate` tests it against its teacher"
        )
    source = SOURCES.build(card.data | {"cache": settings.cache})
    request = Request(operator.teacher(), card.seed, card.tau_range, settings.engine)
    return source.load(request).train.whole_runs()


def _checked(
    settings: schema.Compare,
    name: str,
    given: schema.Case,
    learned: dict[str, Operator],
    training: list[Window],
) -> Case:
    """The case, once it is known that every operator can run on each of its grids."""
    teacher = next(iter(learned.values())).teacher()
    try:
        case = _case(settings, given, teacher)
        if unknown := set(given.on_grids or ()) - {*settings.rivals, _LEARNED}:
            raise InputError(
                f"on_grids names {min(unknown)}, which is neither a rival nor {_LEARNED}"
            )
        for refine in _refinements(given, case):
            for window in training:  # the rivals are tuned at this fineness
                check_refinement(window.reference.flow, given.resolution * refine)
            tau = case.grid(refine).scales.tau
            for operator in learned.values() if _runs_on(given, _LEARNED, refine) else ():
                operator.check_tau(tau)
    except InputError as error:
        suite = f"suite={teacher.lattice.d}d has the cases for {teacher.lattice.name}"
        raise InputError(
            f"cases.{name}: {error}. cases.{name}=null skips it, and {suite}"
        ) from None
    return case


def _case(settings: schema.Compare, given: schema.Case, teacher: Collision) -> Case:
    lattice, engine, cache = teacher.lattice, settings.engine, settings.cache
    if given.refine is None:
        curve = read_curve(given.curve_file) if given.curve_file else None
        return DissipationCase(given.flow, lattice, curve, engine, cache)
    if given.fields > 1 and not is_seeded(given.flow):
        raise InputError("this flow has no seed, and so a single field")
    seeds = range(settings.first_seed, settings.first_seed + given.fields)
    flows = (build_periodic(given.flow, lattice, seed=seed) for seed in seeds)
    return FieldCase([Reference(flow, teacher, given.refine, engine, cache) for flow in flows])


def _contenders(
    given: schema.Case,
    case: Case,
    learned: dict[str, Operator],
    rivals: list[Baseline],
    constants: dict[str, Any],
) -> list[Contender]:
    """Each rival is tuned for the grid that it runs on, and its `constants` are noted."""
    contenders = []
    for refine in _refinements(given, case):
        scale = given.resolution * refine
        for rival in (rival for rival in rivals if _runs_on(given, rival.name, refine)):
            contenders.append(Contender(rival.name, rival.collision(scale), refine=refine))
            where = "" if scale == 1 else f", {scale:g} times as fine"
            constants[rival.name + where] = rival.constants(scale)
        if _runs_on(given, _LEARNED, refine):
            contenders += [Contender(*named, True, refine) for named in learned.items()]
    teacher = next(iter(learned.values())).teacher()
    taken = {(one.name, one.refine) for one in contenders}
    finer = (refine for refine in given.finer if (teacher.name, refine) not in taken)
    return contenders + [Contender(teacher.name, teacher, refine=refine) for refine in finer]


def _refinements(given: schema.Case, case: Case) -> list[float]:
    return list(dict.fromkeys([1, *(size / case.flow.scales.size for size in given.grids)]))


def _runs_on(given: schema.Case, name: str, refine: float) -> bool:
    return refine == 1 or given.on_grids is None or name in given.on_grids
