"""`lbmlearn train`."""

import json
import logging
import sys

from lbmlearn import runs
from lbmlearn.cli import build
from lbmlearn.cli.benchmarks import conclude
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.train import Train
from lbmlearn.data.pairs import Pairs
from lbmlearn.operators.file import save
from lbmlearn.runs.checkpoints import find_checkpoint
from lbmlearn.runs.sample import keep_sample
from lbmlearn.training.callbacks import BenchmarkCallback
from lbmlearn.training.distributed import spawn_workers
from lbmlearn.training.scope import lightning_scope
from lbmlearn.training.tracking import tracked_training
from lbmlearn.training.trainer import callbacks_of, final_metrics

log = logging.getLogger(__name__)

_WORKER = [sys.executable, "-m", "lbmlearn.cli.worker"]


def run(settings: Train, job: Job) -> None:
    checkpoint = find_checkpoint(job.folder, settings.resume, job.config)
    typed = None if checkpoint else job.typed
    with lightning_scope(settings.seed):
        data = build.datamodule(settings, typed)
        module = build.module(settings, data, typed)
        trainer = build.trainer(settings, module, job)

        folder, name = job.begin(), runs.architecture_name(job.config)
        weights = sum(weight.numel() for weight in module.parameters())
        log.info(
            "Training %s (%d weights, seed %d) on %d samples",
            name,
            weights,
            settings.seed,
            data.splits.drawn or len(data.splits.train),
        )
        if checkpoint:
            log.info("Resuming from %s", checkpoint)
        orders = json.dumps([job.config, str(folder), checkpoint and str(checkpoint)])
        with tracked_training(
            trainer, module.operator, folder, job.config, settings.logger.model_dump()
        ):
            with spawn_workers(trainer, _WORKER, orders):
                trainer.fit(module, data, ckpt_path=checkpoint, weights_only=True)
                metrics = final_metrics(trainer, module, data)
            save(module.operator, folder / runs.OPERATOR)
            if data.source.irregular and isinstance(data.splits.train, Pairs):
                keep_sample(folder, data.splits.train)
            results = [callback.result for callback in callbacks_of(trainer, BenchmarkCallback)]
            conclude(folder, results, metrics | {"weights": weights})
