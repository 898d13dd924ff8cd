"""Lightning's global state and its errors, as a command wants them."""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch

from lbmlearn.errors import InputError
from lbmlearn.lightning import pl

_LIBRARIES = (pl.__name__, "lightning_fabric", "lightning.fabric")
_SPEAK_ON_REQUEST = (pl.profilers.__name__, pl.callbacks.__name__)
_UNKNOWN_MONITOR = "Early stopping conditioned on metric"


@contextmanager
def lightning_scope(seed: int, rank: int = 0) -> Iterator[None]:
    """Lightning's global state for one run, put back afterwards: it is quiet, torch's generator
    is seeded, and the rank is `rank`, whatever `SLURM_PROCID` or `RANK` say."""
    with ExitStack() as held:
        for name in (*_LIBRARIES, *_SPEAK_ON_REQUEST):
            logger = logging.getLogger(name)
            held.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.INFO if name in _SPEAK_ON_REQUEST else logging.ERROR)
        held.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=rf"({'|'.join(_LIBRARIES)})\.")
        held.enter_context(torch.random.fork_rng(devices=[]))
        torch.default_generator.manual_seed(seed)
        gate: Any = pl.utilities.rank_zero_only  # loggers write only where its `rank` is 0
        held.callback(setattr, gate, "rank", gate.rank)
        gate.rank = rank
        held.enter_context(_plain_errors())
        yield


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except pl.utilities.exceptions.SIGTERMException:  # Lightning would exit with 0
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):  # Lightning would exit with 1
            raise KeyboardInterrupt from None
        raise
    except pl.utilities.exceptions.MisconfigurationException as error:
        raise InputError(f"trainer: {error}") from None
    except RuntimeError as error:
        if str(error).startswith(_UNKNOWN_MONITOR):
            raise InputError(f"{error}. The metrics of a benchmark need rollouts.every=1") from None
        raise
