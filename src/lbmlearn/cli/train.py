"""`lbmlearn train`."""

import json
import logging
import sys
from contextlib import ExitStack

from lbmlearn import runs
from lbmlearn.cli.design import design
from lbmlearn.cli.job import Job
from lbmlearn.cli.schema.train import Train
from lbmlearn.operators.file import save_operator
from lbmlearn.training.checkpoints import find_checkpoint

log = logging.getLogger(__name__)


def run(settings: Train, job: Job) -> None:
    identity, name = runs.identity(job.config), runs.architecture_name(job.config)
    checkpoint = find_checkpoint(job.folder, settings.resume, identity, settings.trainer.max_epochs)
    operator, splits = design(settings, frozenset() if checkpoint else job.typed)

    # Lightning, wandb and matplotlib take seconds to import, so bad data is refused before.
    from pytorch_lightning.loggers import WandbLogger

    from lbmlearn.cli.assembly import assemble
    from lbmlearn.cli.common import conclude
    from lbmlearn.training.fit import fit, lightning_scope
    from lbmlearn.training.ranks import leading
    from lbmlearn.training.tracking import log_files, wandb_run

    with ExitStack() as held:
        held.enter_context(lightning_scope(settings.seed))
        trainer, module, data, benchmarks = assemble(
            settings, operator, splits, job.folder, identity
        )
        folder, tracker = job.begin(), None
        weights = sum(weight.numel() for weight in operator.parameters())
        path = "automatic" if module.automatic_optimization else "manual fast"
        log.info(
            "Training %s (%d weights, seed %d) on %d samples with %s, on the %s path",
            *(name, weights, settings.seed, data.size, module.method.description, path),
        )
        if checkpoint:
            log.info("Resuming from %s", checkpoint)
        if settings.logger.name == "wandb":
            options = settings.logger.model_dump() | {"name": f"{name}-seed{settings.seed}"}
            options["group"] = options["group"] or name
            tracker = held.enter_context(wandb_run(folder, job.config, job_type="train", **options))
            trainer.loggers = [*trainer.loggers, WandbLogger(experiment=tracker)]

        orders = {
            "config": job.config,
            "folder": str(folder),
            "checkpoint": checkpoint and str(checkpoint),
        }
        with leading(trainer, [sys.executable, "-m", "lbmlearn.cli.rank"], json.dumps(orders)):
            metrics = fit(trainer, module, data, checkpoint)
        save_operator(operator, folder / runs.OPERATOR)
        if tracker:
            log_files(tracker, "model", [folder / runs.OPERATOR], **operator.card.model_dump())
        extra = {**metrics, "weights": weights, "training_seconds": module.seconds}
        conclude(folder, [benchmark.result for benchmark in benchmarks], extra)
