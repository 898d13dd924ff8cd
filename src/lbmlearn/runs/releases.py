"""What earlier releases stored, brought up to date. No other module knows of them."""

from collections.abc import Mapping
from typing import Any

NEUTRAL = {
    "keep": "last",
    "network.walls": False,
    "network.margin": 0.01,
    "direction": "minimize",
    "network.activation": "relu",
    "scheduler.interval": "epoch",
    "data.stable_speeds": 1,
    "data.strict_from": None,
    "data.stable_taus": 1,
    "data.ridge": 0.0,
    "data.perturbed_boxes": 0,
    "data.mask_key": "solid",
    "data.post_opposite": False,
    "rollouts.linear": True,
    "flow.peak": 4.0,
    "flow.invert": False,
    "data.flow.peak": 4.0,
    "flow.modes": 3,
    "data.flow.modes": 3,
    "data.flow.invert": False,
    "shifted": False,
    "dtype": "float64",
    "prefix": "lbm",
    "high_reynolds.seeds": 0,
    "high_reynolds.fine_seeds": 0,
}
"""Keys that a release lacked, with the value under which it behaved. Such a value counts as
absent, so a new key orphans no stored run."""

RENAMED = {"data_digest": "digests.data.path"}

_FORMER_OPERATORS = {
    "c727f96b5b53be2099c5a6945c153f06cec63733d76f61a44c0df8163efa10c5": "stencil",
    "7dcd5759cd662b6ffa9c6278c67b30772921d2ddd3cd361fca261310152c81eb": "stencil_3d",
}
"""By digest, the pretrained operators of release 0.2 whose names now end in `_periodic`."""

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


def renamed_operators(stored: Mapping[str, Any]) -> dict[str, str]:
    """The present names of the pretrained operators in a stored config, by dotted key."""
    former = {
        key: _FORMER_OPERATORS.get(stored.get(f"digests.{key}", "")) for key in ("operator", "init")
    }
    return {key: f"{name}_periodic" for key, name in former.items() if name and stored[key] == name}


def operator_in_restart(name: str) -> str:
    """How a saved run refers to an operator. One that has been renamed keeps its first name."""
    former = _FORMER_OPERATORS.values()
    if name in former:
        return f"{name} with walls"
    return first if (first := name.removesuffix("_periodic")) in former else name


def run_state(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A checkpoint's record of its run. Release 0.1 kept only the identity and the seconds."""
    return {"metrics": {}, "stopped": False, **stored}


def optimizer_state(stored: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The state of one of lbmlearn's optimisers, whose groups had no `lr` before release 0.3."""
    return {**stored, "param_groups": [{**defaults, **group} for group in stored["param_groups"]]}
