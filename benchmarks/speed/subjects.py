"""The operators and pairs that are timed."""

from lbmlearn import PairDataModule, PairModule, make_operator
from lbmlearn.cli.hydra.configs import compose, plain
from lbmlearn.kernels.engine import Engine

BATCH = 32


def training_task(
    overrides: str, pairs: int, engine: Engine = "auto"
) -> tuple[PairModule, PairDataModule]:
    """The untrained operator that `overrides` describe, with Adam at a constant rate."""
    config = plain(compose("train", overrides.split()), resolve=True)
    names = {group: config[group]["name"] for group in ("lattice", "symmetry", "conservation")}
    design = {key: x for key, x in config["model"].items() if key not in ("base", "inputs")}
    operator = make_operator(network=config["network"], **names, **design)
    sizes = {"size": pairs, "validation_size": 1, "test_size": 1}
    data = PairDataModule(lattice=names["lattice"], batch_size=BATCH, **sizes)
    module = PairModule(operator, 1e-3, schedule="constant", engine=engine)
    module.adapt_to(data)
    return module, data
