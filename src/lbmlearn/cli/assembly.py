"""From training settings to Lightning's objects. Only here is a `_target_` built."""

import copy
import inspect
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import hydra.utils
import torch
from hydra.errors import InstantiationException
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import Logger
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from lbmlearn.analysis.benchmark import BenchmarkResult
from lbmlearn.analysis.linear.benchmark import certify
from lbmlearn.analysis.samples import sample_benchmark
from lbmlearn.cli.common import flow_benchmarks
from lbmlearn.cli.design import make_loss
from lbmlearn.cli.schema.train import Minibatches, Train
from lbmlearn.data.module import CollisionDataModule
from lbmlearn.data.splits import Samples, Splits
from lbmlearn.errors import InputError, validating
from lbmlearn.operators.operator import Operator
from lbmlearn.training.callbacks import BenchmarkCallback, KeepBest
from lbmlearn.training.modules import MODULES, CollisionModule
from lbmlearn.training.optimizers import OPTIMIZERS, Method
from lbmlearn.training.optimizers.automatic import Automatic
from lbmlearn.training.trainer import make_trainer

log = logging.getLogger(__name__)

T = TypeVar("T")

_TARGET = "_target_"
_ADAM = "torch.optim.Adam"
_ADAM_ONLY = ("betas", "eps")  # keys of the shipped configs that another optimiser may not take


class Assembly(NamedTuple):
    trainer: Trainer
    module: CollisionModule
    data: CollisionDataModule
    benchmarks: list[BenchmarkCallback]


def assemble(
    settings: Train,
    operator: Operator,
    splits: Splits[Samples],
    folder: Path,
    identity: Mapping[str, Any],
    rank: int = 0,
) -> Assembly:
    """Nothing is written yet. The benchmarks come first, so that any callback can read them."""
    kind, device = MODULES[splits.train.kind], _device(settings.trainer.device)
    objective = settings.objective or kind.validation_metric
    method, arguments = _method(settings, objective)
    criterion = make_loss(settings, operator.lattice)
    module = kind(operator, criterion, method, settings.engine, identity)

    callbacks = _each("callbacks", settings.callbacks, Callback)
    callbacks += [KeepBest(objective)] if settings.keep == "best" else []
    loggers = _each("loggers", settings.loggers, Logger)  # type: ignore[type-abstract]
    arguments |= _instantiate("trainer", settings.trainer.model_dump(exclude={"device"}))
    trainer = make_trainer(method, folder, device, arguments, callbacks, loggers, rank)
    data = module.serve(trainer, splits, settings.seed)
    benchmarks = _benchmarks(settings, module, splits, folder)
    trainer.callbacks[:0] = benchmarks  # type: ignore[attr-defined]
    return Assembly(trainer, module, data, benchmarks)


def _benchmarks(
    settings: Train, module: CollisionModule, splits: Splits[Samples], folder: Path
) -> list[BenchmarkCallback]:
    rollouts = settings.rollouts
    every, figures = rollouts.every, folder / "figures" if rollouts.figures else None
    during, final = (sample_benchmark(s, module.device) for s in (splits.validation, splits.test))
    flows = flow_benchmarks(module.operator, rollouts, settings.engine)
    benchmarks = [BenchmarkCallback(during, every, figures, final)]
    benchmarks += [BenchmarkCallback(flow, every, figures) for flow in flows]
    if rollouts.linear:
        benchmarks.append(BenchmarkCallback(_Certificate(), None, figures))
    return benchmarks


class _Certificate:
    """The linear analysis, on the CPU. It also writes the operator's limits on its card."""

    def run(self, collision: Any) -> BenchmarkResult:
        twin = copy.deepcopy(collision).cpu()
        result = certify(twin)
        collision.card = twin.card
        return result


def _method(settings: Train, objective: str) -> tuple[Method, dict[str, Any]]:
    """The manual path unless a `_target_` is named, and what the method asks of the Trainer."""
    spec = dict(settings.optimizer)
    target, scheduler = spec.pop(_TARGET, None), _scheduler(settings.scheduler, objective)
    if not (target or scheduler):
        return OPTIMIZERS.build(spec), {}
    name = spec.pop("name", None)
    if not target and name != "adam":
        raise InputError(f"optimizer={name} has no learning rate for a scheduler to set")
    with validating("optimizer"):
        own = Minibatches(**{key: spec.pop(key) for key in Minibatches.model_fields if key in spec})
    make = _instantiate("optimizer", {_TARGET: target or _ADAM, "_partial_": True})
    accepted = inspect.signature(make).parameters
    for key in _ADAM_ONLY:
        if key in spec and key not in accepted:
            log.info("%s has no %s, so optimizer.%s is left out", target, key, key)
            del spec[key]
    spec[_TARGET] = target or _ADAM
    method = Automatic(
        lambda weights: _build("optimizer", spec, Optimizer, weights),
        *(own.batch_size, own.schedule, scheduler),
    )
    return method, {"gradient_clip_val": own.clip}


def _scheduler(
    given: Mapping[str, Any], objective: str
) -> Callable[[Optimizer], dict[str, Any]] | None:
    if all(value is None for value in given.values()):
        return None
    spec = dict(given)
    entry = {"interval": spec.pop("interval", "epoch"), "monitor": spec.pop("monitor", objective)}
    if entry["interval"] not in ("epoch", "step"):
        raise InputError(f"scheduler.interval={entry['interval']!r}: choose from epoch, step")
    return lambda optimizer: (
        entry | {"scheduler": _build("scheduler", spec, LRScheduler, optimizer)}
    )


def _each(group: str, specs: Mapping[str, Mapping[str, Any] | None], base: type[T]) -> list[T]:
    return [_build(f"{group}.{name}", spec, base) for name, spec in specs.items() if spec]


def _build(key: str, spec: Mapping[str, Any], base: type[T], *arguments: Any) -> T:
    if not spec.get(_TARGET):
        raise InputError(f"{key}.{_TARGET}=... is required: the import path of a {base.__name__}")
    built = _instantiate(key, spec, *arguments)
    if not isinstance(built, base):
        raise InputError(
            f"{key}.{_TARGET}={spec[_TARGET]} is not a {base.__module__}.{base.__name__}"
        )
    return built


def _instantiate(key: str, spec: Mapping[str, Any], *arguments: Any) -> Any:
    try:
        return hydra.utils.instantiate(spec, *arguments, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        raise InputError(f"{key}: {str(cause).splitlines()[0]}") from None


def _device(name: str) -> torch.device:
    try:
        return torch.empty(0, dtype=torch.float64, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"trainer.device={name} is not usable in float64: {cause}") from None
