"""What earlier releases stored, brought up to date. No other module knows of them."""

from collections.abc import Mapping
from typing import Any

NEUTRAL = {
    "keep": "last",
    "network.walls": False,
    "direction": "minimize",
    "network.activation": "relu",
    "scheduler.interval": "epoch",
    "data.mask_key": "solid",
    "data.post_opposite": False,
    "rollouts.linear": True,
    "flow.peak": 4.0,
    "flow.invert": False,
    "data.flow.peak": 4.0,
    "data.flow.invert": False,
    "shifted": False,
    "dtype": "float64",
    "prefix": "lbm",
    "high_reynolds.seeds": 0,
}
"""Keys that a release lacked, with the value under which it behaved. Such a value counts as
absent, so a new key orphans no stored run."""

RENAMED = {"data_digest": "digests.data.path"}

_ONCE_FIXED = {
    "rollouts.flows.taylor_green.speed": 0.01,
    "rollouts.flows.cavity.speed": 0.026,
    "rollouts.flows.cavity.size": 32,
}


def implied_settings(stored: Mapping[str, Any], identity: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that release 0.1 wrote into `stored`, where a config now has null."""
    if "digests" in stored:
        return {}
    return {key: value for key, value in _ONCE_FIXED.items() if identity.get(key) == value}


def run_state(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A checkpoint's record of its run. Release 0.1 kept only the identity and the seconds."""
    return {"metrics": {}, "stopped": False, **stored}


def optimizer_state(stored: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The state of one of lbmlearn's optimisers, whose groups had no `lr` before release 0.3."""
    return {**stored, "param_groups": [{**defaults, **group} for group in stored["param_groups"]]}
