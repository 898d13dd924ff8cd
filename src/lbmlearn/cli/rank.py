"""A rank above 0 of a distributed training. Rank 0 is the job: it starts this, and alone writes."""

import json
import sys
from pathlib import Path

from lbmlearn import runs
from lbmlearn.cli import job
from lbmlearn.cli.assembly import assemble
from lbmlearn.cli.design import design
from lbmlearn.cli.schema.train import Train
from lbmlearn.training.fit import fit, lightning_scope
from lbmlearn.training.ranks import following


def main(rank: int, meeting: str) -> None:
    orders = json.load(sys.stdin)
    settings = job.prepare("train", orders["config"])
    assert isinstance(settings, Train)
    operator, splits = design(settings)
    with lightning_scope(settings.seed, rank):
        folder, identity = Path(orders["folder"]), runs.identity(orders["config"])
        trainer, module, data, _ = assemble(settings, operator, splits, folder, identity, rank)
        with following(trainer, meeting):
            fit(trainer, module, data, orders["checkpoint"])


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
