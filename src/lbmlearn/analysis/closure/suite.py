"""Learned closures beside tuned classical collisions, on a list of cases."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lbmlearn.analysis.benchmark import save_figure
from lbmlearn.analysis.closure import climate
from lbmlearn.analysis.closure.baselines import Baseline, Misfit, rivals_like
from lbmlearn.analysis.closure.comparison import Case, Comparison, Contender
from lbmlearn.analysis.closure.curve import read_curve
from lbmlearn.analysis.closure.dissipation import DissipationCase
from lbmlearn.analysis.closure.fields import FieldCase
from lbmlearn.analysis.closure.figures import cost_figure
from lbmlearn.analysis.closure.forecast import ForecastCase
from lbmlearn.analysis.closure.spec import LEARNED, CaseSpec
from lbmlearn.analysis.tables import Row, write_csv
from lbmlearn.data.extrapolated import Extrapolated
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.splits import Splits
from lbmlearn.data.trajectories import Reference, check_refinement
from lbmlearn.data.windows import Window, Windows
from lbmlearn.errors import InputError
from lbmlearn.files import write_json
from lbmlearn.kernels.engine import Engine
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.flows.base import Flow
from lbmlearn.lbm.flows.building import is_seeded
from lbmlearn.operators.operator import Operator

log = logging.getLogger(__name__)

_STAND_INS = {d: {"name": "decaying_turbulence", "size": size} for d, size in ((2, 64), (3, 24))}


def training_data(
    operator: Operator, engine: Engine, cache: Path, changes: Mapping[str, Any] | None = None
) -> Splits[Windows]:
    """The data that a closure was trained on, made again from its card with these `changes`.

    A card names no file. So unless `changes` do, decaying turbulence stands in for snapshots.
    """
    card, data = operator.card, operator.card.data | dict(changes or {})
    if data.get("name") == "fields" and not data.get("path"):
        log.info(
            "Without +data.path, the rivals are tuned on decaying turbulence, not on snapshots"
        )
        data = {"name": "flows", "flow": _STAND_INS[operator.lattice.d], "fields": 3}
    if (name := data.get("name")) not in SOURCES.names() or SOURCES[name].kind != Windows.kind:
        raise InputError(
            "the operator was not trained on fine runs, as experiment=stencil and "
            "experiment=closure are. `lbmlearn evaluate` tests it against its teacher"
        )
    is_open = SOURCES[name].derives_tau and card.tau_range is not None
    request = Request(operator.teacher(), card.seed, card.tau_range, engine, is_open)
    return SOURCES.build(data | {"cache": cache}).load(request)


def runs_like(runs: Sequence[Window], flow: Flow) -> list[Window]:
    """The runs whose boundaries are of the same kinds as the flow's, whatever the bodies. If there
    is none, those that have boundaries if it has, or else all."""
    same = [run for run in runs if _drive(run.reference.flow) == _drive(flow)]
    bounded = [run for run in runs if (run.reference.flow.links is None) == (flow.links is None)]
    return same or bounded or list(runs)


def _drive(flow: Flow) -> str:
    """What drives or bounds the flow, in words that can follow the name of a collision."""
    phrases = {"inlets": " in a stream", "lids": " under a lid", "walls": " between walls"}
    return next((words for kind, words in phrases.items() if kind in flow.kinds), "")


class Suite:
    """A comparison of `learned` closures with `rivals`. Those are tuned, in `tuning` trials, by the
    `objective` and on the `data` that trained the first closure: for each case on the `runs_like`
    its own, or on the `tuning_runs` of those that are nearest in tau.

    The fields of a case have the seeds from `first_seed` on.
    """

    def __init__(
        self, learned: Mapping[str, Operator], data: Splits[Windows], objective: Misfit,
        rivals: Sequence[str], tuning: int, first_seed: int, engine: Engine, cache: Path,
        tuning_runs: int | None = None,
    ) -> None:  # fmt: skip
        self.learned, self.first_seed, self.engine, self.cache = learned, first_seed, engine, cache
        self.teacher, self._objective = next(iter(learned.values())).teacher(), objective
        self._training, self._test = data.train.whole_runs(), data.test.references
        self._rivals, self._tuning, self._tuning_runs = rivals, tuning, tuning_runs
        for name in rivals:
            rivals_like(name).build(
                {"name": name}, lattice=self.teacher.lattice, tau=self.teacher.tau
            )
        self._cases: dict[str, tuple[CaseSpec, Case]] = {}
        self._constants: dict[str, Any] = {}

    def add(self, name: str, spec: CaseSpec) -> None:
        """Raises `InputError` unless every contender can run on each of the case's grids."""
        case = self._case(spec)
        if unknown := set(spec.on_grids or ()) - {*self._rivals, LEARNED}:
            raise InputError(
                f"on_grids names {min(unknown)}, which is neither a rival nor {LEARNED}"
            )
        for refine in spec.refinements(case.flow.scales.size):
            for window in self._runs_for(case.flow):  # the baselines are tuned at this fineness
                check_refinement(window.reference.flow, spec.resolution * refine)
                window.reference.flow.refined(spec.resolution * refine)
            tau = case.grid(refine).scales.tau
            for operator in (
                self.learned.values() if spec.runs(LEARNED, refine, case.flow.scales.size) else ()
            ):
                operator.check_tau(tau)
        self._cases[name] = spec, case

    def run(self, folder: Path) -> Iterator[dict[str, float]]:
        """Write the tables and figures case by case, and yield the scores of each."""
        tables: dict[str, list[Row]] = {"comparison": [], "gains": []}
        for name, (spec, case) in self._cases.items():
            log.info("%s: %s", name, case.flow.scales)
            contenders = self._contenders(spec, case)
            write_json(folder / "constants.json", self._constants)
            result = Comparison(case, contenders, self.engine)
            summary, figures = result.summary(), dict(case.figures(contenders))
            for table, rows in (("comparison", summary), ("gains", result.gains())):
                tables[table] += [{"case": name, **row} for row in rows]
                write_csv(folder / f"{table}.csv", tables[table])
            if any(one.refine != 1 for one in contenders) and case.metric != "energy_rise":
                figures["cost"] = cost_figure(case.flow, summary, case.metric, case.sense)
            for key, figure in figures.items():
                save_figure(figure, folder / f"{name}_{key}.png")
            yield {f"{row['operator']}: {case.metric}": row[case.metric] for row in summary}

    def _runs_for(self, flow: Flow) -> list[Window]:
        """The training runs on which the rivals are tuned for `flow`."""
        runs = runs_like(self._training, flow)
        distances = [abs(math.log(run.reference.flow.scales.nu / flow.scales.nu)) for run in runs]
        nearest = sorted(range(len(runs)), key=distances.__getitem__)[: self._tuning_runs]
        return [runs[n] for n in sorted(nearest)]  # one order, so that cases share a tuning

    def _case(self, spec: CaseSpec) -> Case:
        teacher, engine, cache = self.teacher, self.engine, self.cache
        if spec.flow is None:
            return self._of_fields(self._test, spec.metric)
        if spec.refine is None:
            curve = read_curve(spec.curve_file) if spec.curve_file else None
            return DissipationCase(spec.flow, teacher.lattice, curve, engine, cache)
        if spec.fields > 1 and not is_seeded(spec.flow):
            raise InputError("this flow has no seed, and so a single field")
        if spec.teacher:
            teacher = COLLISIONS.build(spec.teacher, lattice=teacher.lattice, tau=teacher.tau)
        seeds = range(self.first_seed, self.first_seed + spec.fields)
        settings = teacher, spec.refine, engine, cache, None, spec.solver
        references = [Reference.of_flow(spec.flow, spec.tau, seed, *settings) for seed in seeds]
        if spec.extrapolate:
            references = [Extrapolated.of(fine, spec.extrapolate) for fine in references]
        return self._of_fields(references, spec.metric)

    def _of_fields(self, references: Sequence[Reference], metric: str) -> Case:
        if metric in climate.METRICS:
            return climate.ClimateCase(references, metric, self.engine, self.cache)
        return (
            ForecastCase(references)
            if metric == "correlation_time"
            else FieldCase(references, metric)
        )

    def _contenders(self, spec: CaseSpec, case: Case) -> list[Contender]:
        """The closures, and the rivals as tuned for each grid. It notes their constants."""
        contenders, teacher = [], self.teacher
        walls, runs, size = _drive(case.flow), self._runs_for(case.flow), case.flow.scales.size
        for refine in spec.refinements(size):
            tau, scale = case.grid(refine).scales.tau, spec.resolution * refine
            where = walls + ("" if scale == 1 else f", {scale:g} times as fine")
            for name in (rival for rival in self._rivals if spec.runs(rival, refine, size)):
                baseline = Baseline(name, runs, self._tuning, self._objective)
                contenders.append(Contender(name, baseline.collision(tau, scale), refine=refine))
                self._constants[name + where] = baseline.constants(scale)
            if spec.runs(LEARNED, refine, size):
                contenders += [Contender(*named, True, refine) for named in self.learned.items()]
        taken = {(one.name, one.refine) for one in contenders}
        finer = (refine for refine in spec.finer if (teacher.name, refine) not in taken)
        return contenders + [Contender(teacher.name, teacher, refine=refine) for refine in finer]
