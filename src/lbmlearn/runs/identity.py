"""A run's identity: the settings that can change its result. A null key counts as absent."""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from lbmlearn.runs import releases

Config = Mapping[str, Any]

DIGESTS = "digests"
"""The section of a stored config that holds, by key, the digest of what the key names."""

# A name stands for that key and all below it. A recipe counts only through the settings that it
# fills in, such as `optimizer.lr`.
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
_HARDWARE = ("trainer.device", "trainer.accelerator", "engine")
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
    """The settings that can change a run's result, by dotted key.

    Idempotent: applied to an identity, it returns that identity.
    """
    found = {
        releases.RENAMED.get(key, key): value
        for key, value in leaves(config)
        if _counts(key, value)
    }
    for key, value in leaves(config):  # a flow runs even if each of its options is null
        if (flow := re.match(r"rollouts\.flows\.[^.]+", key)) and (key, value) != (flow[0], None):
            found[flow[0]] = "on"
    if not any(below(key, "callbacks", "keep") for key in found):
        for key in (
            "objective",
            "direction",
            "rollouts.every",
        ):  # nothing acts on what they measure
            found.pop(key, None)
    return found


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]


def changed_keys(old: Config, new: Config) -> list[str]:
    """The keys in which two identities differ. A file counts by its content if both record that."""

    def changed(key: str) -> bool:
        content = f"{DIGESTS}.{key}"
        counted = content if content in old and content in new else key
        return old.get(counted) != new.get(counted)

    return sorted(filter(changed, {key.removeprefix(f"{DIGESTS}.") for key in {*old, *new}}))


def differences(stored: Config, config: Config, *ignored: str) -> str:
    """How a config differs from a stored one, in words: empty if they describe the same run."""
    old, new = identity(stored), identity(config)
    new = releases.implied_settings(stored, old) | new

    def describe(key: str) -> str:
        if old.get(key) == new.get(key):
            return f"the content of {key}={new.get(key) or config.get(key)} has changed"
        return f"{key} was {old.get(key)!r} and is now {new.get(key)!r}"

    keys = [key for key in changed_keys(old, new) if not below(key, *ignored)]
    phrases = [describe(key) for key in keys[:_DIFFERENCES_SHOWN]]
    if more := keys[_DIFFERENCES_SHOWN:]:
        phrases.append(f"and {len(more)} more")
    return ", ".join(phrases)


def conflicts(stored: Config, config: Config) -> str:
    """The differences that forbid resuming a checkpoint. When to stop and where to run do not."""
    watched = () if config.get("keep") == "best" else ("objective", "direction")
    old, new = (
        {key: value for key, value in identity(x).items() if key not in watched}
        for x in (stored, config)
    )
    return differences(old, new, *_DURATION, *_HARDWARE, "callbacks", "rollouts", "resume")


def continues(stored: Config, config: Config, finished: bool) -> bool:
    """Whether `config` is the stored run with a higher limit or, unless that run has finished,
    on other hardware."""
    old, new = identity(stored), identity(config)

    def limit(settings: Config, key: str) -> float:
        value = settings.get(key, -1)
        return math.inf if value == -1 else value

    if differences(stored, config, *_DURATION, *_HARDWARE):
        return False
    if any(
        limit(new, key) < limit(old, key) for key in ("trainer.max_epochs", "trainer.max_steps")
    ):
        return False
    return not finished or bool(differences(stored, config, *_HARDWARE))


def _counts(key: str, value: Any) -> bool:
    if isinstance(value, float) and not math.isfinite(value):
        return False  # a stored config holds null in its place
    incidental = below(key.removeprefix(f"{DIGESTS}."), *_INCIDENTAL) or key == "resume"
    return not incidental and value not in (None, {}, releases.NEUTRAL.get(key))
