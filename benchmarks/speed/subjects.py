"""The operators and pairs that are timed, made as `lbmlearn train` makes them."""

import functools

from lbmlearn.cli.configs import compose, plain
from lbmlearn.cli.design import design, make_loss
from lbmlearn.cli.schema.train import Train
from lbmlearn.data.splits import Samples, Splits
from lbmlearn.kernels.engine import Engine
from lbmlearn.training.modules.pairs import PairModule
from lbmlearn.training.optimizers.adam import Adam

BATCH = 32


@functools.cache
def _settings(overrides: str) -> Train:
    return Train(**plain(compose("train", overrides.split()), resolve=True))


def training_task(
    overrides: str, pairs: int, engine: Engine = "auto"
) -> tuple[PairModule, Splits[Samples]]:
    """The untrained operator that `overrides` describe, with Adam at a constant rate."""
    settings = _settings(overrides)
    data = settings.data | {"size": pairs, "validation_size": 1, "test_size": 1}
    operator, splits = design(settings.model_copy(update={"data": data}))
    criterion = make_loss(settings, operator.lattice)
    return PairModule(operator, criterion, Adam(batch_size=BATCH), engine), splits
