"""Which experiment runs on which operators, and which figure it makes."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from lbmlearn import runs
from lbmlearn.analysis.report import closures, figures, linear
from lbmlearn.analysis.report.collect import PAPER_TITLES, Run, Variant
from lbmlearn.analysis.report.figures import Ensembles, ReportFigure
from lbmlearn.analysis.report.measure import SNAPSHOT_STEP, SPEEDS, Arrays, Experiments, late_errors
from lbmlearn.analysis.report.search import Ranking
from lbmlearn.analysis.tables import Row, summarise
from lbmlearn.errors import InputError
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.operators.operator import Operator

log = logging.getLogger(__name__)

_MOST_SHOWN = 5  # the variants of one architecture in a figure
_TABULATED_SPEEDS = (0.02, 0.1, 0.3, 0.45, -0.3, -0.45)


@dataclass(frozen=True)
class CavityCase:
    """`size` is that of the comparison between architectures; `refine` are those of Sym+Cons.

    The first `seeds` of Sym+Cons run on those of its grids that are no finer than `size`, and the
    first `fine_seeds` on the others, where they get a head start.
    """

    reynolds: float
    size: int
    tolerance: float
    refine: Sequence[int] = ()
    seeds: int = 0
    fine_seeds: int = 0


class Study:
    """Measures a sweep figure by figure, and gathers each seed's scalars on the way.

    A figure has one control, so it shows the variants that share the first one's teacher and tau.
    """

    def __init__(
        self, variants: Sequence[Variant], experiments: Experiments, ranking: Ranking
    ) -> None:
        self.variants, self.experiments, self.ranking = variants, experiments, ranking
        self.notes: list[str] = []
        self._scalars: dict[Path, dict[str, float]] = defaultdict(dict)
        self._diverged: dict[Path, set[str]] = defaultdict(set)
        for variant in variants:
            for run, _ in variant.finished:
                known = runs.numbers(run.metrics)
                tests = {k: v for k, v in known.items() if k.startswith("test/")}
                self._scalars[run.folder] |= {k.replace("/", "_"): v for k, v in tests.items()}
                self._scalars[run.folder] |= {k: known[k] for k in linear.METRICS if k in known}

        def problem(variant: Variant) -> object:
            operator = variant.finished[0][1]
            return operator.lattice, operator.card.teacher, operator.tau

        outranked = {v for v in ranking.beyond(_MOST_SHOWN) if v.finished}
        if outranked:
            self.notes.append(f"The figures show the {_MOST_SHOWN} best of each architecture.")
        candidates = [v for v in variants if v.finished and v not in outranked]
        self._closures = [v for v in candidates if closures.ERROR in v.finished[0][0].metrics]
        usable = [
            v
            for v in candidates
            if v.finished[0][1].lattice == D2Q9 and "test/msre" in v.finished[0][0].metrics
        ]
        self._shown = [v for v in usable if problem(v) == problem(usable[0])]
        self._main = [v for v in self._shown if not (v.wide or v.soft)]
        self.notes += [
            f"{v.label} has another lattice, teacher, tau or goal, so it is in the tables only."
            for v in candidates
            if v not in (*self._shown, *self._closures)
        ]

    def figures(self, cavity: CavityCase | None) -> Iterator[ReportFigure]:
        """Every figure but those of the high Reynolds number."""
        soft = [v for v in self._shown if v.soft and not v.wide]
        if self.ranking.is_search:
            yield self.ranking.figure()
        elif self._shown or not self._closures:
            self.notes += self._missing_from_the_paper()
        if self._closures:
            yield closures.errors(self._closures)
        if self._main:
            yield self._static()
            yield self._linear()
            yield from self._taylor_green()
            yield from self._guarded("cavity", cavity, self._cavity)
        if beyond := [v for v in self._shown if not v.soft]:
            yield self._extrapolation(beyond)
        if soft:
            caption = "Taylor-Green decay with momentum as a soft constraint."
            yield self._decay("soft_decay", caption, self._measure_decay(soft))

    def high_reynolds(self, case: CavityCase | None) -> Iterator[ReportFigure]:
        if self._main:
            yield from self._guarded("high_reynolds", case, self._high_reynolds)

    def seed_rows(self) -> list[Row]:
        return [
            {"variant": variant.label, "seed": run.seed, "state": run.problem or "finished"}
            | {"diverged_in": " ".join(sorted(self._diverged[run.folder]))}
            | self._scalars[run.folder]
            for variant in self.variants
            for run in sorted(variant.runs, key=lambda run: run.seed)
        ]

    def summary_rows(self) -> list[Row]:
        rows = []
        for variant in self.variants:
            scalars = {run.folder: self._scalars[run.folder] for run, _ in variant.finished}
            names = dict.fromkeys(name for values in scalars.values() for name in values)
            for name in names or ["test_msre"]:
                values = {folder: row[name] for folder, row in scalars.items() if name in row}
                counts = {
                    "seeds": len(values),
                    "diverged": sum(name.split("/")[0] in self._diverged[f] for f in values),
                    "missing": len(variant.runs) - len(scalars),
                }
                statistics = summarise(list(values.values())) if values else {}
                rows.append({"variant": variant.label, "metric": name, **counts, **statistics})
        return rows

    def _missing_from_the_paper(self) -> Iterator[str]:
        present = {v.architecture for v in self._main}
        if absent := [title for name, title in PAPER_TITLES.items() if name not in present]:
            yield f"No finished run of {', '.join(absent)}: see study=architectures."
        if not any(v.wide and not v.soft for v in self._shown):
            yield "The extrapolation lacks the wide training range: see study=wide."
        if not any(v.soft and not v.wide for v in self._shown):
            yield "There is no soft-constraint figure: see study=soft."

    def _guarded(
        self,
        key: str,
        case: CavityCase | None,
        make: Callable[[CavityCase], Iterator[ReportFigure]],
    ) -> Iterator[ReportFigure]:
        if case is None:
            return
        try:
            yield from make(case)
        except InputError as error:  # at this operator's tau the flow may be supersonic
            self.notes.append(f"The figures of `{key}` are missing: {error}.")

    def _measure(
        self, name: str, variants: Sequence[Variant], experiment: Callable[[Operator], Arrays]
    ) -> Ensembles:
        log.info("Measuring %s on %d operators", name, sum(len(v.finished) for v in variants))
        return {
            variant: [
                self._keep(name, run, experiment(operator))
                for run, operator in tqdm(
                    variant.finished, variant.label, leave=False, disable=None
                )
            ]
            for variant in variants
        }

    def _keep(self, experiment: str, run: Run, result: Arrays) -> Arrays:
        if result.get("diverged"):
            self._diverged[run.folder].add(experiment)
        for key, value in result.items():
            if value.ndim == 0 and key != "diverged":
                self._scalars[run.folder][f"{experiment}/{key}"] = float(value)
        return result

    def _median_seed(self, variant: Variant) -> tuple[Run, Operator]:
        """The seed with the median Taylor-Green error, which all snapshots show."""
        error = "taylor_green/field_error"
        ranked = sorted(variant.finished, key=lambda pair: self._scalars[pair[0].folder][error])
        return ranked[(len(ranked) - 1) // 2]

    @property
    def _example(self) -> Operator:
        return self._shown[0].finished[0][1]

    @property
    def _teacher(self) -> str:
        return self._example.teacher().name.upper()

    def _static(self) -> ReportFigure:
        def experiment(operator: Operator) -> Arrays:
            errors = self.experiments.static(operator)
            sizes = {f"mean_{name}": np.abs(e).mean() for name, e in errors.items()}
            sizes |= {f"mean_relative_f{i}": e for i, e in enumerate(errors["relative"].mean(0))}
            bias = zip("xy", errors["epsilon1"].mean(0), strict=True)
            return errors | sizes | {f"signed_epsilon1_{axis}": mean for axis, mean in bias}

        return figures.static(self._measure("static", self._main, experiment))

    def _linear(self) -> ReportFigure:
        origin = {operator: run for variant in self._main for run, operator in variant.finished}
        ensembles = self._measure(
            "linear",
            self._main,
            lambda operator: linear.analysis_of(origin[operator], operator, self.experiments.cache),
        )
        return figures.linear(ensembles, linear.analyse(self._example.teacher()))

    def _measure_decay(self, variants: Sequence[Variant]) -> Ensembles:
        control = self.experiments.taylor_green(self._example, control=True)

        def experiment(operator: Operator) -> Arrays:
            decay = self.experiments.taylor_green(operator)
            return decay | late_errors(decay, control)

        return self._measure("taylor_green", variants, experiment)

    def _decay(self, name: str, caption: str, ensembles: Ensembles) -> ReportFigure:
        flow = self.experiments.taylor_green_flow(self._example.tau)
        control = self.experiments.taylor_green(self._example, control=True)
        return figures.decay(name, caption, ensembles, control, flow.decay_rate)

    def _taylor_green(self) -> Iterator[ReportFigure]:
        caption = "Taylor-Green decay over seeds: the first steps against the teacher, and all."
        yield self._decay("taylor_green_decay", caption, self._measure_decay(self._main))
        fields = {self._teacher: self.experiments.taylor_green(self._example, control=True)}
        for variant in self._main:
            run, operator = self._median_seed(variant)
            fields[f"{variant.label}, seed {run.seed}"] = self.experiments.taylor_green(operator)
        step = min(SNAPSHOT_STEP, self.experiments.taylor_green_steps)
        yield figures.snapshots("taylor_green_snapshots", f"Taylor-Green at step {step}", fields)

    def _paper_first(self) -> list[Variant]:
        """The variants for the costly cavity: the paper's architectures, if any is present."""
        return [v for v in self._main if v.architecture in PAPER_TITLES] or self._main

    def _cavity(self, case: CavityCase) -> Iterator[ReportFigure]:
        experiments, where = self.experiments, (case.size, case.reynolds)
        flow = experiments.cavity_flow(self._example.tau, *where, case.tolerance)
        ensembles = self._measure(
            "cavity",
            self._paper_first(),
            lambda operator: experiments.cavity(operator, *where, case.tolerance, head_start=False),
        )
        yield figures.centrelines(
            flow, ensembles, experiments.cavity_control(self._example, *where)
        )

    def _high_reynolds(self, case: CavityCase) -> Iterator[ReportFigure]:
        experiments, variants = self.experiments, self._paper_first()

        def steady(
            variant: Variant, size: int, seed: tuple[Run, Operator] | None = None
        ) -> tuple[str, Arrays]:
            run, operator = seed or self._median_seed(variant)
            label = f"{variant.label}, seed {run.seed}"
            log.info("Cavity at Re = %g, L = %d with %s", case.reynolds, size, label)
            result = experiments.cavity(
                operator, size, case.reynolds, case.tolerance, head_start=size > case.size
            )
            return label, self._keep(f"cavity_re{case.reynolds:g}_L{size}", run, result)

        fields = {
            self._teacher: experiments.cavity_control(self._example, case.size, case.reynolds)
        }
        fields |= dict(steady(variant, case.size) for variant in variants)
        title = f"Cavity at Re = {case.reynolds:g}, L = {case.size}"
        yield figures.snapshots("cavity_snapshots", title, fields)

        best = next((v for v in variants if v.architecture == "sym_cons"), None)
        if best is None or not case.refine:
            self.notes.append("The grid refinement needs Sym+Cons and high_reynolds.refine.")
            return
        seeds = sorted(best.finished, key=lambda pair: pair[0].seed)
        for size in case.refine:
            for seed in seeds[: case.fine_seeds if size > case.size else case.seeds]:
                steady(best, size, seed)
        labels, results = zip(*(steady(best, size) for size in case.refine), strict=True)
        finest = (max(case.refine), case.reynolds)
        yield figures.refinement(
            experiments.cavity_flow(self._example.tau, *finest, case.tolerance),
            labels[0],
            dict(zip(case.refine, results, strict=True)),
            experiments.cavity_control(self._example, *finest),
        )

    def _extrapolation(self, variants: Sequence[Variant]) -> ReportFigure:
        def experiment(operator: Operator) -> Arrays:
            curve = self.experiments.extrapolation(operator)
            at = {f"msre_at_{u}": np.interp(u, SPEEDS, curve) for u in _TABULATED_SPEEDS}
            return {"curve": curve} | {name: np.asarray(value) for name, value in at.items()}

        ensembles = self._measure("extrapolation", variants, experiment)
        return figures.extrapolation({v: [r["curve"] for r in e] for v, e in ensembles.items()})
