"""`lbmlearn train`."""

import logging
from contextlib import nullcontext
from pathlib import Path

import torch

from lbmlearn import runs
from lbmlearn.cli.design import make_card, make_loss
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.train import Train
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.splits import Samples, Splits
from lbmlearn.data.windows import Windows
from lbmlearn.errors import InputError
from lbmlearn.lbm.collisions import COLLISIONS
from lbmlearn.lbm.lattice import get_lattice
from lbmlearn.operators.file import save_operator
from lbmlearn.operators.operator import Operator
from lbmlearn.training.checkpoints import find_checkpoint
from lbmlearn.training.optimizers import OPTIMIZERS, ChunkOptimizer, Task

log = logging.getLogger(__name__)


def run(settings: Train, job: Job) -> None:
    checkpoint = find_checkpoint(job.folder, settings.resume, runs.identity(job.config))
    lattice, device = get_lattice(settings.lattice.name), _device(settings.trainer.device)
    source = SOURCES.build(settings.data)
    low, high = settings.tau_range or (0.5, float("inf"))
    tau = min(max(settings.tau or 1.0, low), high)
    teacher = COLLISIONS.build(settings.collision, lattice=lattice, tau=tau)
    splits = source.load(
        Request(teacher, settings.seed, settings.tau_range, settings.engine, settings.tau is None)
    )
    operator = Operator(make_card(settings, lattice, splits, source.taught)).to(device)
    epochs, loss = settings.trainer.max_epochs, make_loss(settings, lattice)
    unrolled = isinstance(splits.train, Windows)
    task = Task(operator, loss, len(splits.train), epochs, settings.engine, unrolled)
    _train(settings, job, OPTIMIZERS.build(settings.optimizer, task=task), splits, checkpoint)


def _train(
    settings: Train,
    job: Job,
    optimizer: ChunkOptimizer,
    splits: Splits[Samples],
    checkpoint: Path | None,
) -> None:
    # Lightning, wandb and matplotlib take seconds to import, so bad input is refused before.
    from lbmlearn.cli.common import conclude, flow_benchmarks, sample_benchmark

    operator, name = optimizer.task.operator, runs.architecture_name(job.config)
    flows = flow_benchmarks(operator, settings.rollouts, settings.engine)

    from lbmlearn.data.module import CollisionDataModule
    from lbmlearn.training.callbacks import BenchmarkCallback
    from lbmlearn.training.fit import fit
    from lbmlearn.training.module import CollisionModule
    from lbmlearn.training.tracking import log_files, wandb_run

    folder = job.begin()
    weights = sum(weight.numel() for weight in operator.parameters())
    log.info(
        "Training %s (%d weights, seed %d) on %d samples with %s, %s engine",
        *(name, weights, settings.seed, optimizer.size, optimizer.name, optimizer.engine),
    )
    if checkpoint:
        log.info("Resuming from %s", checkpoint)

    during, final = (sample_benchmark(part, operator) for part in (splits.validation, splits.test))
    figures = folder / "figures" if settings.rollouts.figures else None
    every = settings.rollouts.every
    callbacks = [BenchmarkCallback(during, final, every, figures)]
    callbacks += [BenchmarkCallback(flow, flow, every, figures) for flow in flows]
    module = CollisionModule(operator, optimizer, runs.identity(job.config))
    data = CollisionDataModule(splits, optimizer.size, optimizer.chunk, settings.seed)
    options = settings.logger.model_dump() | {"name": f"{name}-seed{settings.seed}"}
    options["group"] = options["group"] or name
    tracked = settings.logger.name == "wandb"
    with (
        wandb_run(folder, job.config, job_type="train", **options)
        if tracked
        else nullcontext() as tracker
    ):
        fit(module, data, callbacks, folder, tracker, checkpoint)
        if isinstance(splits.train, Windows):  # there the operator makes the states that it meets
            u_max, neq_max = splits.train.extent(operator.lattice, operator)
            operator.card = operator.card.model_copy(update={"u_max": u_max, "neq_max": neq_max})
        save_operator(operator, folder / runs.OPERATOR)
        if tracker:
            log_files(tracker, "model", [folder / runs.OPERATOR], **operator.card.model_dump())
        extra = {**module.latest, "weights": weights, "training_seconds": module.seconds}
        conclude(folder, [callback.result for callback in callbacks], extra)


def _device(name: str) -> torch.device:
    try:
        return torch.empty(0, dtype=torch.float64, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"trainer.device={name} is not usable in float64: {cause}") from None
