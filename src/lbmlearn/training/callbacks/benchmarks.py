"""Callbacks that measure the operator during validation and in the test."""

import copy
import dataclasses
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from torch import Tensor

from lbmlearn.analysis.benchmark import Benchmark, BenchmarkResult, outcome
from lbmlearn.analysis.closure.benchmark import FinerRunBenchmark
from lbmlearn.analysis.closure.gallery import judge_driven
from lbmlearn.analysis.linear.benchmark import certify
from lbmlearn.analysis.rollouts import FlowBenchmark
from lbmlearn.analysis.samples import CACHE, rollout_benchmark, sample_benchmark
from lbmlearn.data.datamodules import own_datamodule
from lbmlearn.errors import InputError
from lbmlearn.kernels.engine import Engine
from lbmlearn.kernels.lowering import flatten
from lbmlearn.lbm.collisions import Collision
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.collisions.wrapped import WrappedCollision
from lbmlearn.lbm.flows import FLOWS
from lbmlearn.lbm.lattice import D2Q9
from lbmlearn.lightning import pl
from lbmlearn.operators.operator import Operator
from lbmlearn.training.charts import Charts
from lbmlearn.training.metrics import log_scalars
from lbmlearn.training.progress import epochs_done

Folder = str | os.PathLike[str]


class BenchmarkCallback(pl.Callback):
    """Logs a benchmark's metrics after every `every`-th epoch, in `validate` and in `test`.

    Pictures go below the folder `figures`. A `WandbLogger` gets them too and, for the weights that
    a fit or a test ends on, the curves, the warnings and the verdict.
    """

    result: BenchmarkResult
    """The last result, with its `metrics`, `passed`, `remark`, `warnings`, `fields` and
    `curves`."""
    tested = False
    """Whether a test is sure to follow the fit, and to report on the final weights."""

    def __init__(self, every: int | None = 1, figures: Folder | None = None) -> None:
        if every is not None and every < 1:
            raise InputError(f"every={every} must be 1 or more, or None for the test alone")
        self.every, self.figures = every, None if figures is None else Path(figures)
        self._charts: dict[pl.loggers.WandbLogger, Charts] = {}
        self._published: BenchmarkResult | None = None

    def measure(self, trainer: pl.Trainer, module: Any) -> BenchmarkResult:
        raise NotImplementedError

    def on_validation_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.state.fn == "validate":
            self._log(trainer, module)
        elif not trainer.sanity_checking:
            self._log_if_due(trainer, module)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if not trainer.enable_validation:
            with _evaluating(module):
                self._log_if_due(trainer, module)

    def on_test_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        """A test uses other samples, and maybe earlier weights, so it adds no point to a chart."""
        charted = self.every is not None and self.every <= trainer.current_epoch
        self._log(trainer, module, to_loggers=not (self.tested and charted))
        self._draw(trainer, self.figures)
        self._publish(trainer)

    def teardown(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        """Unlike `on_fit_end`, this comes after any callback has put back the best weights."""
        if stage == "fit" and self.every and not self.tested and self._charts_of(trainer):
            with _evaluating(module), torch.no_grad():
                self.result = self.measure(trainer, module)
                self._publish(trainer)

    def _log_if_due(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if self.every and (epoch := trainer.current_epoch + 1) % self.every == 0:
            self._log(trainer, module)
            if self.figures and (epoch != trainer.max_epochs or not self.tested):
                self._draw(trainer, self.figures / f"epoch_{epoch:04d}")

    @torch.inference_mode(False)  # what is cached on the way must stay usable in training
    @torch.no_grad()
    def _log(
        self, trainer: pl.Trainer, module: pl.LightningModule, to_loggers: bool = True
    ) -> None:
        self.result = self.measure(trainer, module)
        log_scalars(module, self.result.scalars, logger=to_loggers and bool(trainer.loggers))
        for charts in self._charts_of(trainer):
            charts.plot_against_epochs(self.result.scalars, epochs_done(trainer))

    @torch.inference_mode(False)
    @torch.no_grad()
    def _draw(self, trainer: pl.Trainer, folder: Path | None) -> None:
        if folder is None or not trainer.is_global_zero:
            return
        for key, path in self.result.save_figures(folder).items():
            for charts in self._charts_of(trainer):
                charts.logger.log_image(key, [str(path)], step=trainer.global_step)

    @torch.inference_mode(False)
    @torch.no_grad()
    def _publish(self, trainer: pl.Trainer) -> None:
        """Send W&B the curves and the summary, once: a second curve would overlay the first."""
        result = self.result
        if result is self._published or not self._charts_of(trainer):
            return
        self._published = result
        if self.figures is None and not self.tested:
            with TemporaryDirectory() as folder:
                self._draw(trainer, Path(folder))
        benchmarks = [c for c in trainer.callbacks if isinstance(c, BenchmarkCallback)]  # type: ignore[attr-defined]
        judged = outcome([c.result for c in benchmarks if hasattr(c, "result")])
        for charts in self._charts_of(trainer):
            for name, curve in result.curves.items():
                charts.log_curve(f"{result.name}_{name}", curve())
            charts.summarise(result.scalars | judged)

    def _charts_of(self, trainer: pl.Trainer) -> list[Charts]:
        return [
            self._charts.setdefault(logger, Charts(logger))
            for logger in trainer.loggers
            if isinstance(logger, pl.loggers.WandbLogger) and trainer.is_global_zero
        ]


@contextmanager
def _evaluating(module: pl.LightningModule) -> Iterator[None]:
    modes = {part: part.training for part in module.modules()}
    module.eval()
    yield
    for part, training in modes.items():
        part.training = training


class RolloutCallback(BenchmarkCallback):
    """A callback that simulates a flow with the learned collision, beside its teacher.

    It rolls out `module.operator`, or else the module's own `forward` from `(n, q)` to `(n, q)`.
    It logs `FLOW/field_error`, which is `|u - u_teacher| / |u_teacher|` at the end, and the flow's
    other measures. The teacher and the lattice are the operator's, or else those of lbmlearn's
    DataModule, or else BGK on D2Q9.

    A closure is judged against the teacher's run on a finer grid, beside its base. It also logs
    `FLOW/velocity_error`, the mean over the run, and the base's as `FLOW/control_error`. A flow
    with a seed takes one that no training does.

    Args:
        flow: The name of a flow, such as `taylor_green` or `cavity`.
        tau: The relaxation time. By default that of the operator, or of the DataModule.
        every: The epochs between rollouts. None rolls out in `validate` and `test` alone.
        figures: A folder for pictures of each rollout. Without one, a `WandbLogger` gets those of
            the final weights.
        name: The prefix of the metrics, to tell two callbacks of one flow apart.
        engine: `auto`, `torch` or `compiled`.
        refine: How many times finer the teacher's grid is. By default 4 for a closure, and 1 for
            any other operator and for `taylor_green`, which is resolved.
        **flow_options: The keys of the `flow` group, such as `size`, `speed` or `steps`. Without
            a speed or a Reynolds number, a flow on one grid is slowed to fit the training range.
    """

    def __init__(
        self,
        flow: str,
        tau: float | None = None,
        every: int | None = 1,
        *,
        figures: Folder | None = None,
        name: str | None = None,
        engine: Engine = "auto",
        refine: int | None = None,
        **flow_options: Any,
    ) -> None:
        super().__init__(every, figures)
        self.flow = {"name": FLOWS[flow].name, **flow_options}
        self.tau, self.name, self.engine = tau, name or flow, engine
        self.refine = refine
        self._benchmark: FlowBenchmark | FinerRunBenchmark | None = None
        self._weights: Tensor | None = None

    def on_fit_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        """Build the benchmark now if lbmlearn's DataModule allows it, so that a mistake shows
        early."""
        self._benchmark = self._weights = None
        if own_datamodule(trainer):
            self._benchmark = self._make_benchmark(trainer, module)

    def measure(self, trainer: pl.Trainer, module: Any) -> BenchmarkResult:
        weights = flatten([*module.parameters(), *module.buffers()])
        if self._weights is not None and torch.equal(self._weights, weights):
            return self.result
        self._benchmark = self._benchmark or self._make_benchmark(trainer, module)
        teacher, operator = self._benchmark.control, getattr(module, "operator", module)
        learned = (
            operator.at_tau(teacher.tau)
            if isinstance(operator, Collision)
            else WrappedCollision(operator, teacher.lattice, teacher.tau)
        )
        result, self._weights = self._benchmark.run(learned), weights
        return dataclasses.replace(result, name=self.name)

    def _make_benchmark(
        self, trainer: pl.Trainer, module: pl.LightningModule
    ) -> FlowBenchmark | FinerRunBenchmark:
        operator, data = getattr(module, "operator", None), own_datamodule(trainer)
        if isinstance(operator, Operator) and not operator.calibration:
            tau = operator.check_tau(self.tau or operator.tau)
            teacher, u_max = operator.teacher().at_tau(tau), operator.card.u_max
        elif data:
            teacher = data.request.teacher.at_tau(self.tau or data.splits.tau)
            u_max = data.description["u_max"]
        elif isinstance(operator, Operator):
            teacher, u_max = (
                operator.teacher().at_tau(self.tau or operator.tau),
                operator.card.u_max,
            )
        elif self.tau:
            teacher, u_max = BGK(D2Q9, self.tau), math.inf
        else:
            raise InputError(f"RolloutCallback({self.flow['name']!r}) needs tau=... with this data")
        cache = getattr(data and data.source, "cache", CACHE)
        return rollout_benchmark(
            operator, teacher, u_max, self.flow, self.refine, self.engine, cache
        )


class SampleBenchmark(BenchmarkCallback):
    """A callback that measures the errors and the laws on the DataModule's held-out samples."""

    def __init__(self, every: int | None = 1, figures: Folder | None = None) -> None:
        super().__init__(every, figures)
        self._benchmarks: dict[str, Benchmark] = {}

    def measure(self, trainer: pl.Trainer, module: Any) -> BenchmarkResult:
        split = "test" if trainer.testing else "validation"
        if split not in self._benchmarks:
            samples = getattr(module.data.splits, split)
            self._benchmarks[split] = sample_benchmark(samples, module.device)
        return self._benchmarks[split].run(module.operator)


class _Certifying(BenchmarkCallback):
    """Runs in `trainer.test` alone, on a copy of the operator on the CPU, whose card it keeps."""

    def certify(self, operator: Operator) -> BenchmarkResult:
        raise NotImplementedError

    def on_validation_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        pass

    def measure(self, trainer: pl.Trainer, module: Any) -> BenchmarkResult:
        twin = copy.deepcopy(module.operator).cpu()
        result = self.certify(twin)
        module.operator.card = twin.card
        return result


class LinearAnalysis(_Certifying):
    """A callback that measures an operator's viscosity and stability in uniform streams.

    It runs in `trainer.test`, logs `linear/...`, and writes the speeds up to which the operator
    holds on its card. `figures` is a folder for the stability map.
    """

    def __init__(self, figures: Folder | None = None) -> None:
        super().__init__(None, figures)

    def certify(self, operator: Operator) -> BenchmarkResult:
        return certify(operator)


class DrivenGallery(_Certifying):
    """A callback that tries a closure on lids, bodies and streams, beside central moments.

    It runs in `trainer.test`, logs `driven/...`, and writes the kinds of flow on which the closure
    holds on its card. `engine` is `auto`, `torch` or `compiled`.
    """

    def __init__(self, engine: Engine = "auto") -> None:
        super().__init__(None)
        self.engine = engine

    def certify(self, operator: Operator) -> BenchmarkResult:
        return judge_driven(operator, self.engine)
