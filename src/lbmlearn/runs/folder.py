"""The files of a run folder: its config, its state and its metrics."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from lbmlearn.errors import InputError
from lbmlearn.files import write_json

CONFIG, STATUS, LOG, PLAN = "config.json", "status.json", "run.log", "sweep.json"
OPERATOR, METRICS = "operator.safetensors", "metrics.json"
SEARCH, CHECKPOINT, SAMPLE = "search.json", "checkpoints/last.ckpt", "sample.safetensors"

State = Literal["missing", "running", "interrupted", "failed", "finished"]

_VALIDATION_ERRORS = ("validation/msre", "validation/velocity_error")


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file, or an empty one if the file is absent or damaged."""
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}


def state(folder: Path) -> State:
    """How the run ended. A job that was killed stays `running`."""
    return read_json(folder / STATUS).get("state", "missing")


def set_state(folder: Path, state: State, message: str = "") -> None:
    write_json(folder / STATUS, {"state": state, "message": message})


def jobs_below(root: Path) -> dict[Path, dict[str, Any]]:
    """The config of every job below `root`, also of those that a sweep planned and never began."""
    planned = {
        plan.parent / name: config
        for plan in sorted(root.rglob(PLAN))
        for name, config in read_json(plan).items()
        if isinstance(config, dict)
        and not Path(name).is_absolute()
        and ".." not in Path(name).parts
    }
    begun = {file.parent: read_json(file) for file in sorted(root.rglob(CONFIG))}
    return planned | {folder: config for folder, config in begun.items() if config}


def config_beside(path: Path) -> dict[str, Any]:
    """The config of the run that `path` is, or is a file of. Empty if there is none."""
    if path.is_file():
        in_checkpoints = path.parent.name == Path(CHECKPOINT).parent.name
        path = path.parent.parent if in_checkpoints else path.parent
    return read_json(path / CONFIG)


def objective(config: Mapping[str, Any], metrics: Mapping[str, Any]) -> str | None:
    """The name of the metric that ranks a run: by default its validation error."""
    errors = (name for name in _VALIDATION_ERRORS if name in metrics)
    named = (config.get(key) for key in ("monitor", "objective"))
    return next((name for name in (*named, *errors) if name and isinstance(name, str)), None)


def numbers(metrics: Mapping[str, Any]) -> dict[str, float]:
    """The scalars of a `metrics.json`, with NaN for those that were not finite."""
    scalars = {k: v for k, v in metrics.items() if v is None or isinstance(v, int | float)}
    return {name: math.nan if value is None else float(value) for name, value in scalars.items()}


def score(folder: Path, config: Mapping[str, Any]) -> float:
    """The objective of a finished run. It is NaN where a benchmark diverged."""
    metrics = read_json(folder / METRICS)
    known = numbers(metrics)
    if (name := objective(config, metrics)) not in known:
        raise InputError(
            f"monitor={name or 'null'} is not a metric of this run; choose from {', '.join(known)}"
        )
    return known[str(name)]
