"""What a run folder says of itself: its config and how it ended."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from lbmlearn.files import write_json

CONFIG, STATUS, LOG, PLAN = "config.json", "status.json", "run.log", "sweep.json"
OPERATOR, METRICS = "operator.safetensors", "metrics.json"

State = Literal["missing", "running", "interrupted", "failed", "finished"]

_INCIDENTAL = frozenset({"out", "resume", "threads", "logger"})
_PAPER_NAMES = {
    ("none", "none"): "naive",
    ("group_average", "none"): "sym",
    ("none", "algebraic"): "cons",
    ("group_average", "algebraic"): "sym_cons",
}


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file, or an empty one if the file is absent or damaged."""
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}


def state(folder: Path) -> State:
    """`running` is also what a killed job leaves behind."""
    return read_json(folder / STATUS).get("state", "missing")


def set_state(folder: Path, state: State, message: str = "") -> None:
    write_json(folder / STATUS, {"state": state, "message": message})


def identity(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that can change a run's results, by dotted key."""

    def leaves(node: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in node.items():
            if isinstance(value, Mapping):
                yield from leaves(value, f"{prefix}{key}.")
            else:
                yield f"{prefix}{key}", value

    return dict(leaves({key: config[key] for key in config.keys() - _INCIDENTAL}, ""))


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """How two identities differ, in words: empty if they do not."""
    keys = sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))
    shown = [f"{key} was {old.get(key)!r} and is now {new.get(key)!r}" for key in keys[:4]]
    return ", ".join(shown) + (f", and {len(keys) - 4} more" if len(keys) > 4 else "")


def architecture_name(config: Mapping[str, Any]) -> str:
    """The paper's name for a training config's architecture, or one made of its parts."""
    symmetry, conservation = config["symmetry"]["name"], config["conservation"]["name"]
    plain = conservation if symmetry == "none" else f"sym_{conservation}"
    name, network = _PAPER_NAMES.get((symmetry, conservation), plain), config["network"]["name"]
    return name if network == "mlp" else f"{network}_{name}".removesuffix("_naive")
