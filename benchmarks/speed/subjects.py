"""The operators and pairs that are timed, made as `lbmlearn train` makes them."""

import functools

import hydra

from lbmlearn.cli.design import make_card, make_loss
from lbmlearn.cli.job import resolve
from lbmlearn.cli.main import CONF
from lbmlearn.cli.schema.train import Train
from lbmlearn.data.pairs import Pairs
from lbmlearn.data.sources import SOURCES, Request
from lbmlearn.data.splits import Splits
from lbmlearn.kernels.engine import Engine
from lbmlearn.lbm.collisions.bgk import BGK
from lbmlearn.lbm.lattice import get_lattice
from lbmlearn.operators.operator import Operator
from lbmlearn.training.optimizers import Task


@functools.cache
def _settings(overrides: str) -> Train:
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return Train(**resolve(hydra.compose("train", overrides.split())))


def training_task(
    overrides: str, pairs: int, engine: Engine = "auto"
) -> tuple[Task, Splits[Pairs]]:
    """One epoch for the untrained operator that `overrides` describe."""
    settings = _settings(overrides)
    lattice = get_lattice(settings.lattice.name)
    source = SOURCES.build(settings.data | {"size": pairs, "validation_size": 1, "test_size": 1})
    splits = source.load(Request(BGK(lattice, 1.0)))
    operator = Operator(make_card(settings, lattice, splits, taught=True))
    return Task(operator, make_loss(settings, lattice), pairs, 1, engine), splits
