"""Learn lattice Boltzmann collision operators, and find out whether they simulate a flow.

Each name is imported on first use, so `import lbmlearn` loads neither torch, Lightning nor Hydra.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lbmlearn.errors import InputError, RunError
from lbmlearn.version import __version__

if TYPE_CHECKING:
    from lbmlearn.cli.api import evaluate, simulate, train
    from lbmlearn.data.datamodules import PairDataModule, TrajectoryDataModule
    from lbmlearn.operators.factory import make_closure, make_operator
    from lbmlearn.operators.file import save
    from lbmlearn.runs.operators import load
    from lbmlearn.training.callbacks import DrivenGallery, KeepBest, LinearAnalysis, RolloutCallback
    from lbmlearn.training.modules import PairModule, TrajectoryModule
    from lbmlearn.training.objectives import OperatorTerm, WindowTerm

_HOMES = {
    **dict.fromkeys(["make_operator", "make_closure"], "operators.factory"),
    "load": "runs.operators",
    "save": "operators.file",
    **dict.fromkeys(["PairDataModule", "TrajectoryDataModule"], "data.datamodules"),
    **dict.fromkeys(["PairModule", "TrajectoryModule"], "training.modules"),
    **dict.fromkeys(["RolloutCallback", "KeepBest"], "training.callbacks"),
    **dict.fromkeys(["LinearAnalysis", "DrivenGallery"], "training.callbacks"),
    **dict.fromkeys(["WindowTerm", "OperatorTerm"], "training.objectives"),
    **dict.fromkeys(["train", "evaluate", "simulate"], "cli.api"),
}

__all__ = [
    "DrivenGallery",
    "InputError",
    "KeepBest",
    "LinearAnalysis",
    "OperatorTerm",
    "PairDataModule",
    "PairModule",
    "RolloutCallback",
    "RunError",
    "TrajectoryDataModule",
    "TrajectoryModule",
    "WindowTerm",
    "__version__",
    "evaluate",
    "load",
    "make_closure",
    "make_operator",
    "save",
    "simulate",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lbmlearn' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lbmlearn.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
