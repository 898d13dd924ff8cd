"""From the settings of `lbmlearn train` to the library's objects.

`typed` are the keys that the user overrode, or None if the settings were checked before.
"""

import inspect
import logging
from collections.abc import Set
from functools import partial
from typing import Any

from pydantic import BaseModel
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from lbmlearn.cli import advice
from lbmlearn.cli.benchmarks import flow_benchmarks
from lbmlearn.cli.hydra import targets
from lbmlearn.cli.hydra.targets import TARGET
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.train import Train
from lbmlearn.data.datamodules import CollisionDataModule, PairDataModule, TrajectoryDataModule
from lbmlearn.data.sources import SOURCES
from lbmlearn.errors import InputError, blaming, validating
from lbmlearn.lightning import pl
from lbmlearn.operators.closure import Closure
from lbmlearn.operators.factory import copy_weights, is_field_network, make_closure, make_operator
from lbmlearn.operators.operator import Operator
from lbmlearn.registry import Count
from lbmlearn.runs.identity import identity
from lbmlearn.runs.operators import load
from lbmlearn.training.callbacks import (
    BenchmarkCallback,
    DrivenGallery,
    KeepBest,
    LinearAnalysis,
    RolloutCallback,
    SampleBenchmark,
)
from lbmlearn.training.modules import CollisionModule, PairModule, TrajectoryModule
from lbmlearn.training.objectives import Term, TermChoice
from lbmlearn.training.optimizers.builder import OPTIMIZERS
from lbmlearn.training.trainer import make_trainer

log = logging.getLogger(__name__)

_DATAMODULES = {data.kind: data for data in (PairDataModule, TrajectoryDataModule)}
_MODULES = {module.samples.kind: module for module in (PairModule, TrajectoryModule)}
_ADAM_ONLY = ("betas", "eps")  # keys of the shipped configs that another optimiser may not take


class _Batches(BaseModel):
    batch_size: Count | None = 32


def datamodule(settings: Train, typed: Set[str] | None = None) -> CollisionDataModule:
    source = SOURCES[settings.data.get("name")]
    advice.warn_of_idle_keys(settings, typed or set(), source)
    with validating("optimizer"):
        batches = _Batches(**settings.optimizer)
    return _DATAMODULES[source.kind](
        settings.data,
        lattice=settings.lattice.name,
        collision=settings.collision,
        tau=None if source.derives_tau else advice.tau_within_range(settings, typed or set()),
        tau_range=settings.tau_range,
        batch_size=batches.batch_size,
        seed=settings.seed,
        engine=settings.engine,
    )


def module(
    settings: Train, data: CollisionDataModule, typed: Set[str] | None = None
) -> CollisionModule:
    operator = _operator(settings, data)
    if settings.init:
        source = load(settings.init)
        if scales := sorted((typed or set()) & set(advice.SCALES)):
            raise InputError(f"{scales[0]} comes from init=, whose weights are in its units")
        with blaming("init"):
            copy_weights(source, operator)
        if typed is not None:
            advice.refuse_silent_changes(source, operator, typed)
    options = _optimizer(settings, _MODULES[data.kind])
    if settings.conservation.name == "soft" and data.kind == PairDataModule.kind:
        options["penalty"] = settings.conservation.model_dump(exclude={"name"})
    terms = _terms(settings)
    if data.kind == TrajectoryDataModule.kind:
        options |= {"objective": terms, **settings.unrolling.model_dump()}
    elif terms:
        raise InputError(
            f"objective has terms for a closure, and data={data.source.name} has pairs"
        )
    built = _MODULES[data.kind](operator, engine=settings.engine, **options)
    built.adapt_to(data)
    return built


def trainer(settings: Train, module: CollisionModule, job: Job, rank: int = 0) -> pl.Trainer:
    """The Trainer. Its benchmarks come first among the callbacks, so that others see their
    metrics."""
    mode: Any = "max" if settings.direction == "maximize" else "min"
    specs = {
        name: {"mode": mode} | spec | {"monitor": settings.metric}
        if spec and _stops_on_objective(spec, settings)
        else spec
        for name, spec in settings.callbacks.items()
    }
    callbacks = [
        *_benchmarks(settings, module, job),
        *targets.build_each("callbacks", specs, pl.Callback),
    ]
    if settings.keep == "best":
        callbacks.append(KeepBest(settings.metric, mode))
    loggers = targets.build_each("loggers", settings.loggers, pl.loggers.Logger)  # type: ignore[type-abstract]
    arguments = targets.instantiate("trainer", settings.trainer.model_dump())
    built = make_trainer(job.folder, identity(job.config), arguments, callbacks, loggers, rank)
    module.trainer = built
    built.strategy.connect(module)
    built.strategy.setup_optimizers(built)
    module.choose_path()  # so that a mistake shows before anything is written
    if module.has_long_steps and "log_every_n_steps" not in arguments:
        built.log_every_n_steps = 1  # type: ignore[attr-defined]
    return built


def _operator(settings: Train, data: CollisionDataModule) -> Operator:
    shared: dict[str, Any] = {
        "lattice": settings.lattice.name,
        "network": settings.network,
        "symmetry": settings.symmetry.name,
        "tau_range": data.tau_range,
        "seed": settings.seed,
    }
    of_closures = {"base", "inputs"}
    if is_field_network(settings.network):
        return make_closure(**shared, **settings.model.model_dump(include=of_closures))
    design = settings.model.model_dump(exclude=of_closures)
    return make_operator(**shared, conservation=settings.conservation.name, **design)


def _terms(settings: Train) -> list[TermChoice] | None:
    """The terms of a closure's objective, if the settings choose any."""
    if not isinstance(settings.objective, dict):
        return None
    return [
        targets.build(f"objective.{name}", spec, Term) if TARGET in spec else {"name": name, **spec}
        for name, spec in settings.objective.items()
        if spec is not None
    ]


def _benchmarks(settings: Train, module: CollisionModule, job: Job) -> list[BenchmarkCallback]:
    rollouts, engine = settings.rollouts, settings.engine
    every, figures = rollouts.every, job.folder / "figures" if rollouts.figures else None
    benchmarks: list[BenchmarkCallback] = [SampleBenchmark(every, figures)]
    for checked in flow_benchmarks(module.operator, rollouts, engine):
        name, options = checked.flow.name, rollouts.flows[checked.flow.name] or {}
        benchmarks.append(
            RolloutCallback(name, None, every, figures=figures, engine=engine, **options)
        )
    if rollouts.linear:
        benchmarks.append(LinearAnalysis(figures))
    if rollouts.driven and isinstance(module.operator, Closure):
        benchmarks.append(DrivenGallery(engine))
    for benchmark in benchmarks:
        benchmark.tested = True
    return benchmarks


def _stops_on_objective(spec: dict[str, Any], settings: Train) -> bool:
    target = str(spec.get(TARGET))
    watched = spec.get("monitor") or (settings.metric if target.endswith(".StopEarly") else None)
    return target.endswith((".StopEarly", ".EarlyStopping")) and watched == settings.metric


def _optimizer(settings: Train, kind: type[CollisionModule]) -> dict[str, Any]:
    """A module's arguments for its optimiser and scheduler."""
    spec = dict(settings.optimizer)
    name, target = spec.pop("name", None), spec.pop(TARGET, None)
    if target or "batch_size" not in inspect.signature(OPTIMIZERS.get(name, object)).parameters:
        spec.pop("batch_size", None)  # it is the DataModule's
    scheduler = _scheduler(settings.scheduler, settings.metric or kind.validation_metric)
    if scheduler and not target and name == "adam":
        target = "torch.optim.Adam"
    if not target:
        return spec | {"optimizer": name, "scheduler": scheduler}
    own = {key: spec.pop(key) for key in ("schedule", "clip") if key in spec}
    make = targets.instantiate("optimizer", {TARGET: target, "_partial_": True})
    for key in sorted((spec.keys() & _ADAM_ONLY) - inspect.signature(make).parameters.keys()):
        log.info("%s has no %s, so optimizer.%s is left out", target, key, key)
        del spec[key]
    optimizer = partial(targets.build, "optimizer", spec | {TARGET: target}, Optimizer)
    return own | {"optimizer": optimizer, "scheduler": scheduler}


def _scheduler(given: dict[str, Any], objective: str) -> Any:
    if all(value is None for value in given.values()):
        return None
    spec = dict(given)
    entry = {"interval": spec.pop("interval", "epoch"), "monitor": spec.pop("monitor", objective)}
    if entry["interval"] not in ("epoch", "step"):
        raise InputError(f"scheduler.interval={entry['interval']!r}: choose from epoch, step")
    return lambda optimizer: (
        entry | {"scheduler": targets.build("scheduler", spec, LRScheduler, optimizer)}
    )
