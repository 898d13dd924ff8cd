"""The default names of architectures, of runs and their groups, and of folders."""

import os
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from lbmlearn.runs.identity import DIGESTS, fingerprint, identity

_OUTPUTS = Path("outputs")
_PAPER_NAMES = {
    ("none", "none"): "naive",
    ("group_average", "none"): "sym",
    ("none", "algebraic"): "cons",
    ("group_average", "algebraic"): "sym_cons",
}
_SHOWN_IN_GROUP = ("tau_range", "tau", "conservation.alpha", "data.u_max", "optimizer.lr")


def architecture_name(config: Mapping[str, Any]) -> str:
    """The paper's name for a training config's architecture, or one made of its parts."""
    symmetry, conservation = config["symmetry"]["name"], config["conservation"]["name"]
    plain = conservation if symmetry == "none" else f"sym_{conservation}"
    name, network = _PAPER_NAMES.get((symmetry, conservation), plain), config["network"]["name"]
    return name if network == "mlp" else f"{network}_{name}".removesuffix("_naive")


def run_name(config: Mapping[str, Any]) -> str:
    """A training's architecture, its seed, and the fingerprint of its other settings."""
    return f"{architecture_name(config)}-seed{config['seed']}-{_fingerprint_but_seed(config)}"


def group_name(config: Mapping[str, Any]) -> str:
    """The name that trainings share if they differ in the seed alone, however they were started.

    It spells out the settings that studies most often vary.
    """
    settings = identity(config)
    if "tau_range" in settings:
        settings.pop("tau", None)
    shown = [
        f"{key.rpartition('.')[2]}={_brief(settings[key])}"
        for key in _SHOWN_IN_GROUP
        if key in settings
    ]
    return "-".join([architecture_name(config), *shown, _fingerprint_but_seed(config)])


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return "..".join(map(_brief, value))
    return f"{value:.5g}" if isinstance(value, int | float) else str(value)


def _fingerprint_but_seed(config: Mapping[str, Any]) -> str:
    """A digest of the config but for its seed. A file counts by its content, and `1` is `1.0`."""
    settings = identity(config)
    return fingerprint(
        {
            key: float(value) if type(value) is int else value
            for key, value in settings.items()
            if key not in ("seed", f"{DIGESTS}.resume") and f"{DIGESTS}.{key}" not in settings
        }
    )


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
