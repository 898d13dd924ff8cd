"""When two configs describe the same run: they agree in all that can change its result.

A key that is null, or has the value under which release 0.1 behaved, counts as absent. So a new
key orphans no stored run.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

Config = Mapping[str, Any]

DIGESTS = "digests"
"""The section of a stored config that holds, by key, the digest of what the key names."""

# A name stands for that key and all below it. A recipe acts through the keys that quote it.
_INCIDENTAL = (
    *("out", "threads", "cache", "data.cache", "recipe"),
    *("logger", "loggers", "rollouts.figures"),
    *("trainer.logger", "trainer.profiler", "trainer.default_root_dir", "trainer.detect_anomaly"),
    *("trainer.enable_progress_bar", "trainer.enable_model_summary"),
    *("trainer.log_every_n_steps", "trainer.num_sanity_val_steps"),
)
_DURATION = tuple(
    f"trainer.{key}" for key in ("max_epochs", "min_epochs", "max_steps", "min_steps", "max_time")
)
_NEUTRAL = {
    "keep": "last",
    "network.activation": "relu",
    "scheduler.interval": "epoch",
    "data.mask_key": "solid",
    "rollouts.linear": True,
    "flow.peak": 4.0,
    "data.flow.peak": 4.0,
    "shifted": False,
    "dtype": "float64",
    "prefix": "lbm",
    "high_reynolds.seeds": 0,
}
# Release 0.1 stored these defaults where a config now leaves the choice open.
_ONCE_FIXED = {
    "rollouts.flows.taylor_green.speed": 0.01,
    "rollouts.flows.cavity.speed": 0.026,
    "rollouts.flows.cavity.size": 32,
}
_DIFFERENCES_SHOWN = 4


def leaves(node: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value of a nested config, by dotted key."""
    for key, value in node.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def below(key: str, *parents: str) -> bool:
    """Whether a dotted key is one of `parents`, or lies under one."""
    return f"{key}.".startswith(tuple(f"{parent}." for parent in parents))


def identity(config: Config) -> dict[str, Any]:
    """The settings that can change a run's result, by dotted key. An identity is its own."""
    found = {
        f"{DIGESTS}.data.path" if key == "data_digest" else key: value
        for key, value in leaves(config)
        if _counts(key, value)
    }
    for key, value in leaves(config):  # a flow runs even if each of its options is null
        if (flow := re.match(r"rollouts\.flows\.[^.]+", key)) and (key, value) != (flow[0], None):
            found[flow[0]] = "on"
    if not any(below(key, "callbacks", "keep") for key in found):
        for key in ("objective", "rollouts.every"):  # nothing acts on what they measure
            found.pop(key, None)
    return found


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]


def changed_keys(old: Config, new: Config) -> list[str]:
    """Where two identities differ. A file counts by its content if both record that."""

    def changed(key: str) -> bool:
        content = f"{DIGESTS}.{key}"
        counted = content if content in old and content in new else key
        return old.get(counted) != new.get(counted)

    return sorted(filter(changed, {key.removeprefix(f"{DIGESTS}.") for key in {*old, *new}}))


def differences(stored: Config, config: Config, *ignored: str) -> str:
    """How a config differs from a stored one, in words: empty if they describe the same run."""
    old, new = identity(stored), identity(config)
    if DIGESTS not in stored:
        new = {key: value for key, value in _ONCE_FIXED.items() if old.get(key) == value} | new

    def describe(key: str) -> str:
        if old.get(key) == new.get(key):
            return f"the content of {key}={new.get(key) or config.get(key)} has changed"
        return f"{key} was {old.get(key)!r} and is now {new.get(key)!r}"

    keys = [key for key in changed_keys(old, new) if not below(key, *ignored)]
    more = len(keys) - _DIFFERENCES_SHOWN
    return ", ".join(map(describe, keys[:_DIFFERENCES_SHOWN])) + f", and {more} more" * (more > 0)


def conflicts(stored: Config, config: Config) -> str:
    """The differences that forbid going on from a checkpoint: not those of when to stop."""
    watched = () if config.get("keep") == "best" else ("objective",)
    return differences(stored, config, *_DURATION, *watched, "callbacks", "rollouts", "resume")


def lengthens(stored: Config, config: Config) -> bool:
    """Whether `config` is the stored run with more epochs."""
    key = "trainer.max_epochs"
    longer = identity(config).get(key, 0) > identity(stored).get(key, math.inf)
    return longer and not differences(stored, config, key)


def _counts(key: str, value: Any) -> bool:
    if isinstance(value, float) and not math.isfinite(value):
        return False  # a stored config holds null in its place
    incidental = below(key.removeprefix(f"{DIGESTS}."), *_INCIDENTAL) or key == "resume"
    return not incidental and value not in (None, {}, _NEUTRAL.get(key))
