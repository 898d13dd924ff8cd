"""The names of architectures, and of the folders that runs and sweeps get by default."""

import os
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from lbmlearn.runs.identity import fingerprint

_OUTPUTS = Path("outputs")
_PAPER_NAMES = {
    ("none", "none"): "naive",
    ("group_average", "none"): "sym",
    ("none", "algebraic"): "cons",
    ("group_average", "algebraic"): "sym_cons",
}


def architecture_name(config: Mapping[str, Any]) -> str:
    """The paper's name for a training config's architecture, or one made of its parts."""
    symmetry, conservation = config["symmetry"]["name"], config["conservation"]["name"]
    plain = conservation if symmetry == "none" else f"sym_{conservation}"
    name, network = _PAPER_NAMES.get((symmetry, conservation), plain), config["network"]["name"]
    return name if network == "mlp" else f"{network}_{name}".removesuffix("_naive")


def new_run_folder(command: str) -> Path:
    """A folder named after the time. Under `wandb agent` it lies in the folder of that sweep."""
    sweep, run = os.environ.get("WANDB_SWEEP_ID"), os.environ.get("WANDB_RUN_ID")
    if sweep and run:
        return _OUTPUTS / "sweeps" / sweep / run
    return _OUTPUTS / command / f"{datetime.now():%Y-%m-%d_%H-%M-%S_%f}"


def training_sweep_folder(overrides: Iterable[str]) -> Path:
    """A folder that the same overrides find again, also with more seeds."""
    incidental = re.compile(r"\+*(seed|threads|launcher|logger[.\w]*)=")
    return (
        _OUTPUTS / "sweeps" / fingerprint(sorted(o for o in overrides if not incidental.match(o)))
    )
