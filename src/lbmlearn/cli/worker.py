"""A rank above 0 of a distributed training. Rank 0 is the job: it starts this, and alone writes."""

import json
import sys
from pathlib import Path

from lbmlearn.cli import build
from lbmlearn.cli.job import Job, prepare
from lbmlearn.cli.schema.train import Train
from lbmlearn.training.distributed import join_group
from lbmlearn.training.scope import lightning_scope
from lbmlearn.training.trainer import final_metrics


def main(rank: int, rendezvous: str) -> None:
    config, folder, checkpoint = json.load(sys.stdin)
    settings = prepare("train", config)
    assert isinstance(settings, Train)
    with lightning_scope(settings.seed, rank):
        data = build.datamodule(settings)
        module = build.module(settings, data)
        trainer = build.trainer(settings, module, Job("train", config, Path(folder)), rank)
        with join_group(trainer, rendezvous):
            trainer.fit(module, data, ckpt_path=checkpoint, weights_only=True)
            final_metrics(trainer, module, data)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
